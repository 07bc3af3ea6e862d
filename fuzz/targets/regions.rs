#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("regions"), |input: &[u8]| {
    sheaf_fuzz::regions::run(input);
});
