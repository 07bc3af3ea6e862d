#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("batches"), |input: &[u8]| {
    sheaf_fuzz::batches::run(input);
});
