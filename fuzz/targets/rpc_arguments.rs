#![no_main]

libfuzzer_sys::fuzz_target!(init: sheaf_fuzz::sow("rpc_arguments"), |input: &[u8]| {
    sheaf_fuzz::rpc_arguments::run(input);
});
