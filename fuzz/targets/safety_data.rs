#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("safety_data"), |input: &[u8]| {
    sheaf_fuzz::safety_data::run(input);
});
