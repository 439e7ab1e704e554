//! Scraping Prometheus metrics.

use std::{
    collections::BTreeMap,
    io::{Read, Write},
    net::{SocketAddr, TcpStream},
    str::FromStr,
    time::Duration,
};

use anyhow::{Context, Error, Result, ensure};

/// One scrape.
#[derive(Clone, Debug, PartialEq)]
pub struct Metrics(Vec<Sample>);

/// One line of a scrape.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// The metric's name.
    pub name: String,
    /// Its labels, unescaped.
    pub labels: BTreeMap<String, String>,
    /// Its value.
    pub value: f64,
}

impl Metrics {
    /// Every sample.
    pub fn all(&self) -> &[Sample] {
        &self.0
    }

    /// The samples of one metric.
    pub fn samples<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a Sample> {
        self.0.iter().filter(move |sample| sample.name == name)
    }

    /// Adds up the samples of `name` that have all of `labels`. Fails if there are none, so that a
    /// misspelt name is never mistaken for zero.
    pub fn sum(&self, name: &str, labels: &[(&str, &str)]) -> Result<f64> {
        let matches = |sample: &&Sample| {
            labels.iter().all(|&(key, value)| sample.labels.get(key).is_some_and(|found| found == value))
        };
        let sum = self.samples(name).filter(matches).map(|sample| sample.value).reduce(|a, b| a + b);
        sum.with_context(|| format!("no sample of {name} has the labels {labels:?}"))
    }
}

impl FromStr for Metrics {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let lines = text.lines().filter(|line| !line.is_empty() && !line.starts_with('#'));
        let samples = lines.map(|line| sample(line).with_context(|| format!("{line:?} is not a sample")));
        samples.collect::<Result<_>>().map(Self)
    }
}

fn sample(line: &str) -> Option<Sample> {
    let (name, mut rest) = line.split_at(line.find(['{', ' '])?);
    let mut labels = BTreeMap::new();
    if let Some(list) = rest.strip_prefix('{') {
        rest = list;
        while !rest.starts_with('}') {
            let (key, quoted) = rest.split_once("=\"")?;
            let (value, after) = unquote(quoted)?;
            labels.insert(key.into(), value);
            rest = after.trim_start_matches(',');
        }
        rest = &rest[1..];
    }
    Some(Sample { name: name.into(), labels, value: rest.split_whitespace().next()?.parse().ok()? })
}

/// Splits a label's value from what follows its closing quote.
fn unquote(text: &str) -> Option<(String, &str)> {
    let (mut value, mut chars) = (String::new(), text.chars());
    loop {
        match chars.next()? {
            '"' => return Some((value, chars.as_str())),
            '\\' => value.push(chars.next().map(|c| if c == 'n' { '\n' } else { c })?),
            c => value.push(c),
        }
    }
}

/// Returns the status and the body. HTTP/1.0 keeps the reply in one piece.
pub(crate) fn http_get(server: SocketAddr, path: &str) -> Result<(u16, String)> {
    const TIMEOUT: Duration = Duration::from_secs(10);
    ensure!(path.bytes().all(|byte| byte.is_ascii_graphic()), "{path:?} is not a URL path");
    let mut reply = String::new();
    let fetched = TcpStream::connect_timeout(&server, TIMEOUT).and_then(|mut stream| {
        stream.set_read_timeout(Some(TIMEOUT))?;
        stream.write_all(format!("GET {path} HTTP/1.0\r\nHost: {server}\r\n\r\n").as_bytes())?;
        stream.read_to_string(&mut reply)
    });
    fetched.with_context(|| format!("cannot fetch http://{server}{path}"))?;
    let parts = reply.split_once("\r\n\r\n");
    let parts = parts.and_then(|(head, body)| Some((head.split(' ').nth(1)?.parse().ok()?, body.into())));
    parts.with_context(|| format!("{server} answered {reply:?}, which is not HTTP"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const SCRAPE: &str = r#"# TYPE drops counter
drops{port="a",reason="full"} 1
drops{port="b",reason="full"} 2
drops{port="x\"}, y\\",reason="late"} 4e0 1700000000
drops_total 8
"#;

    #[test]
    fn sums_select_by_whole_name_and_labels() {
        let metrics: Metrics = SCRAPE.parse().unwrap();
        assert_eq!(metrics.sum("drops", &[]).unwrap(), 7.0);
        assert_eq!(metrics.sum("drops", &[("reason", "full")]).unwrap(), 3.0);
        assert_eq!(metrics.sum("drops", &[("port", r#"x"}, y\"#)]).unwrap(), 4.0);
    }

    #[test]
    fn what_is_missing_or_malformed_is_an_error_and_not_zero() {
        let metrics: Metrics = SCRAPE.parse().unwrap();
        assert!(metrics.sum("drop", &[]).is_err());
        assert!(metrics.sum("drops", &[("reason", "ful")]).is_err());
        assert!("drops{port=\"a 1".parse::<Metrics>().is_err());
    }
}
