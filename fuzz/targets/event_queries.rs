#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("event_queries"), |input: &[u8]| {
    sheaf_fuzz::event_queries::run(input);
});
