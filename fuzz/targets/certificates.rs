#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("certificates"), |input: &[u8]| {
    sheaf_fuzz::certificates::run(input);
});
