#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("peer_messages"), |input: &[u8]| {
    sheaf_fuzz::peer_messages::run(input);
});
