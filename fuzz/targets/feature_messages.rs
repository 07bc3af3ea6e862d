#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("feature_messages"), |input: &[u8]| {
    sheaf_fuzz::feature_messages::run(input);
});
