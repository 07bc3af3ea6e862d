#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("comet_genesis"), |input: &[u8]| {
    sheaf_fuzz::comet_genesis::run(input);
});
