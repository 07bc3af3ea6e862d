#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("chain"), |input: &[u8]| {
    sheaf_fuzz::chain::run(input);
});
