//! The demo's layout.

use std::{
    fmt::Display,
    io::{self, IsTerminal, Write},
    path::Path,
    time::Duration,
};

use anyhow::Result;

use super::SIDE;

/// Numbered steps, with indented lines under each.
pub(super) struct Screen {
    steps: u32,
    styled: bool,
}

impl Screen {
    pub fn new() -> Self {
        Self { steps: 0, styled: io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none() }
    }

    pub fn step(&mut self, title: &str) -> Result<()> {
        let gap = if self.steps == 0 { "" } else { "\n" };
        let (bold, plain) = if self.styled { ("\x1b[1m", "\x1b[0m") } else { ("", "") };
        self.steps += 1;
        Ok(writeln!(io::stdout(), "{gap}{bold}{}. {title}{plain}", self.steps)?)
    }

    pub fn line(&self, text: &str) -> Result<()> {
        Ok(writeln!(io::stdout(), "{}", format!("   {text}").trim_end())?)
    }

    pub fn fact(&self, name: &str, value: &str) -> Result<()> {
        self.line(&format!("{name:<14}{value}"))
    }

    pub fn row(&self, name: &str, cells: &[impl Display]) -> Result<()> {
        self.line(&cells.iter().fold(format!("{name:<6}"), |row, cell| format!("{row}{cell:>12}")))
    }

    /// Draws the mesh, with `path` in double lines.
    pub fn grid(&self, path: &[usize], cut: Option<(usize, usize)>) -> Result<()> {
        self.line("")?;
        draw(path, cut).iter().try_for_each(|row| self.fact("", row))?;
        self.line("")
    }
}

fn draw(path: &[usize], cut: Option<(usize, usize)>) -> Vec<String> {
    let link = |a, b, [idle, used, broken]: [&'static str; 3]| {
        let is_this = |pair| pair == (a, b) || pair == (b, a);
        match (cut.is_some_and(is_this), path.windows(2).any(|hop| is_this((hop[0], hop[1])))) {
            (true, _) => broken,
            (_, true) => used,
            _ => idle,
        }
    };
    let mut rows = Vec::new();
    for first in (0..SIDE * SIDE).step_by(SIDE) {
        if first > 0 {
            let above = (first..first + SIDE).map(|node| link(node - SIDE, node, ["│", "║", "X"]));
            rows.push(above.collect::<Vec<_>>().join("       "));
        }
        let across = (first + 1..first + SIDE)
            .map(|node| format!(" {} {}", link(node - 1, node, ["─────", "═════", "─ X ─"]), label(node)));
        rows.push(label(first) + &across.collect::<String>());
    }
    rows
}

/// A router goes by the number in its id and addresses.
pub(super) fn label(node: usize) -> String {
    (node + 1).to_string()
}

pub(super) fn route(path: &[usize]) -> String {
    path.iter().map(|&node| label(node)).collect::<Vec<_>>().join(" → ")
}

pub(super) fn time(duration: Duration) -> String {
    match duration.as_secs_f64() {
        seconds @ ..0.01 => format!("{:.2} ms", seconds * 1e3),
        seconds @ ..1.0 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{seconds:.2} s"),
    }
}

/// A path as one word that is safe to print and to paste into a shell.
pub(super) fn quote(path: &Path) -> String {
    let text = path.to_string_lossy().replace(char::is_control, "?");
    let plain = text.chars().all(|c| c.is_ascii_alphanumeric() || "/._-".contains(c));
    if plain { text } else { format!("'{}'", text.replace('\'', r"'\''")) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_drawing_marks_the_route_and_the_cut() {
        #[rustfmt::skip]
        let expected = [
            "1 ═════ 2 ─ X ─ 3",
            "│       ║       │",
            "4 ───── 5 ═════ 6",
            "│       │       ║",
            "7 ───── 8 ───── 9",
        ];
        assert_eq!(draw(&[0, 1, 4, 5, 8], Some((2, 1))), expected);
    }

    #[test]
    fn odd_paths_stay_one_word() {
        assert_eq!(quote(Path::new("/usr/bin/asnp")), "/usr/bin/asnp");
        assert_eq!(quote(Path::new("/a b/it's$x\n")), r"'/a b/it'\''s$x?'");
    }
}
