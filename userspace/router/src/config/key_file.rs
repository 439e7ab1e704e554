//! The file that holds the mesh's secrets. No error quotes it.

use std::{
    fs::OpenOptions,
    io::{self, Read, Write},
    os::unix::fs::{OpenOptionsExt, PermissionsExt},
    path::Path,
};

use asnp_core::seal::{Key, Keyring};
use base64::{Engine, engine::general_purpose::STANDARD};
use zeroize::Zeroizing;

use super::{Error, encoding};

/// The most lines that name a key, or `none`.
const MAX_KEYS: usize = 8;
const MAX_FILE: usize = 16 * 1024;
const PREFIX: &str = "asnp-key-v1:";
const HEADER: &str = "\
# An asnp key file. Give every node a copy, with mode 0600.
# A node sends with the first key and accepts them all. The line `none` stands for frames in the clear.
";

/// The text of a key file with one new key.
pub fn generate() -> io::Result<Zeroizing<String>> {
    let mut secret = Zeroizing::new([0; 32]);
    getrandom::fill(&mut *secret).map_err(io::Error::other)?;
    // With room to spare, since growing would leave a copy behind.
    let mut text = Zeroizing::new(String::with_capacity(1024));
    text.push_str(&format!("{HEADER}# Key id {:08x}\n{PREFIX}", Key::new(&secret).id()));
    STANDARD.encode_string(&secret[..], &mut text);
    Ok(text)
}

/// Makes a key file with one new key, which only its owner can read. Fails if `path` exists.
pub fn create(path: &Path) -> io::Result<()> {
    let text = generate()?;
    let mut file = OpenOptions::new().write(true).create_new(true).mode(0o600).open(path)?;
    writeln!(file, "{}", *text)?;
    file.sync_all()
}

/// Reads a key file, unless users other than its owner have access to it.
pub fn read(path: &Path) -> Result<Keyring, Error> {
    let unusable = |reason: String| Error::Unreadable(path.into(), reason);
    let failed = |error: io::Error| unusable(error.to_string());
    // Opening a FIFO would otherwise wait for a writer.
    let file = OpenOptions::new().read(true).custom_flags(libc::O_NONBLOCK).open(path).map_err(failed)?;
    let metadata = file.metadata().map_err(failed)?;
    let mode = metadata.permissions().mode() & 0o777;
    if !metadata.is_file() {
        return Err(unusable("a key file must be a regular file: make one with `asnp keygen`".into()));
    }
    if mode & 0o077 != 0 {
        return Err(unusable(format!("its mode {mode:04o} opens the keys to other users: `chmod 600` it")));
    }
    let mut bytes = Zeroizing::new(Vec::with_capacity(2 * MAX_FILE));
    file.take(MAX_FILE as u64 + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() > MAX_FILE {
        return Err(unusable(format!("a key file may have at most {} KiB", MAX_FILE / 1024)));
    }

    let mut keys = Vec::new();
    for (line, text) in (1..).zip(Zeroizing::new(encoding::decode(&bytes)).lines()) {
        let fault = |message: String| Error::Line { path: path.into(), line, message };
        match text.split('#').next().unwrap_or_default().trim() {
            "" => {}
            _ if keys.len() == MAX_KEYS => {
                return Err(fault(format!(
                    "a key file may have at most {MAX_KEYS} keys: remove the old ones"
                )));
            }
            text if text.eq_ignore_ascii_case("none") => keys.push(None),
            text => keys.push(Some(parse_key(text).map_err(|message| fault(message.into()))?)),
        }
    }
    let mut keys = keys.into_iter();
    let first = keys.next().ok_or_else(|| unusable("it holds no key: make one with `asnp keygen`".into()))?;
    Ok(Keyring::new(first, keys))
}

fn parse_key(text: &str) -> Result<Key, &'static str> {
    let encoded = text
        .strip_prefix(PREFIX)
        .ok_or("this line is neither `none` nor a key that starts `asnp-key-v1:`: see `asnp keygen`")?;
    let mut secret = Zeroizing::new([0; 32]);
    match STANDARD.decode_slice(encoded.trim_start(), &mut *secret) {
        Ok(32) => Ok(Key::new(&secret)),
        _ => Err("this key is not 32 bytes in base64: copy the whole line again"),
    }
}

#[cfg(test)]
mod tests {
    use std::fs::{self, Permissions};

    use super::*;

    fn load(bytes: impl AsRef<[u8]>, mode: u32) -> Result<Keyring, String> {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, bytes).unwrap();
        fs::set_permissions(&file, Permissions::from_mode(mode)).unwrap();
        read(file.path()).map_err(|error| error.to_string())
    }

    #[test]
    fn a_new_key_file_reads_back_however_it_is_saved() {
        let text = format!("\u{feff}{}  # ours\n\n None\n", *generate().unwrap()).replace('\n', "\r\n");
        for bytes in [text.clone().into_bytes(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
            let keyring = load(bytes, 0o400).unwrap();
            assert!(text.contains(&format!("Key id {:08x}", keyring.sending().unwrap().id())));
            assert!(keyring.accepts_clear());
        }
    }

    #[test]
    fn a_bad_key_file_is_refused_without_being_quoted() {
        let key = format!("{PREFIX}{}\n", STANDARD.encode([0xab; 32]));
        for (text, mode, expected) in [
            (key.clone(), 0o640, "mode 0640"),
            (key.clone(), 0o602, "mode 0602"),
            (key.repeat(9), 0o600, ":9: a key file may have at most 8 keys"),
            (format!("#\n{}", &key[..40]), 0o600, ":2: this key is not 32 bytes"),
            (key.replace("=", "rq6ur"), 0o600, ":1: this key is not 32 bytes"),
            (key[PREFIX.len()..].into(), 0o600, ":1: this line is neither"),
            ("# nothing".into(), 0o600, "holds no key"),
        ] {
            let error = load(text, mode).unwrap_err();
            assert!(error.contains(expected) && !error.contains("q6ur"), "{error}");
        }
    }

    #[test]
    fn creating_a_key_file_never_overwrites_one() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("mesh.key");
        create(&path).unwrap();
        let id = || read(&path).unwrap().sending().unwrap().id();
        let first = id();
        assert_eq!(create(&path).unwrap_err().kind(), io::ErrorKind::AlreadyExists);
        assert_eq!(id(), first);
    }
}
