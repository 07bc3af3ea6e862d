#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("snapshots"), |input: &[u8]| {
    sheaf_fuzz::snapshots::run(input);
});
