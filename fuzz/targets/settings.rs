#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("settings"), |input: &[u8]| {
    sheaf_fuzz::settings::run(input);
});
