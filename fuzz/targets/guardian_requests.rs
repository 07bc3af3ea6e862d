#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("guardian_requests"), |input: &[u8]| {
    sheaf_fuzz::guardian_requests::run(input);
});
