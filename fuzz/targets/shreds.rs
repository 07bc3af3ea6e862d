#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("shreds"), |input: &[u8]| {
    sheaf_fuzz::shreds::run(input);
});
