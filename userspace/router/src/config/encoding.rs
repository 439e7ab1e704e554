//! Text from the bytes that editors save.

use encoding_rs::{UTF_8, UTF_16BE, UTF_16LE};
use zeroize::Zeroizing;

/// Decodes UTF-8 or UTF-16, and makes every line end in `\n`.
///
/// Bytes of any other encoding become U+FFFD. They do no harm in a comment, and are refused elsewhere.
pub(super) fn decode(bytes: &[u8]) -> String {
    // TOML has no NULs and starts with ASCII, so one in the first two bytes is half of a UTF-16 unit.
    let unmarked = match bytes {
        [0, _, ..] => UTF_16BE,
        [_, 0, ..] => UTF_16LE,
        _ => UTF_8,
    };
    // A byte-order mark overrides the guess.
    let (text, ..) = unmarked.decode(bytes);
    // The text may hold keys, so no copy of it is left behind.
    let text = Zeroizing::new(text.into_owned());
    let mut lines = String::with_capacity(text.len());
    let mut chars = text.trim_start_matches('\u{feff}').chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\r' if chars.peek() == Some(&'\n') => {}
            '\r' => lines.push('\n'),
            _ => lines.push(c),
        }
    }
    lines
}
