//! Request lines, decoded and validated as the control socket does.

#![no_main]

use asnp_client::Request;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    for line in bytes.split_inclusive(|&byte| byte == b'\n') {
        let request = serde_json::from_slice::<Request>(line).map_err(|error| error.to_string());
        let Ok(request) = request else { continue };
        if request.validate().map_err(|invalid| invalid.to_string()).is_ok() {
            let line = serde_json::to_vec(&request).unwrap();
            assert!(!line.contains(&b'\n'));
            serde_json::from_slice::<Request>(&line).unwrap().validate().unwrap();
        }
    }
});
