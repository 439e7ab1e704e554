//! The values of `asnp sim`'s flags.

use std::{ops::RangeInclusive, str::FromStr, time::Duration};

pub use crate::time::up_to_a_day as time;

pub fn positive_time(text: &str) -> Result<Duration, &'static str> {
    Some(time(text)?).filter(|time| time.as_millis() != 0).ok_or("give a time of at least 1ms")
}

/// Makes a parser of the numbers in `range`.
pub fn within(range: RangeInclusive<f64>) -> impl Fn(&str) -> Result<f64, String> + Clone {
    move |text| {
        let number = text.trim().parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| format!("give a number from {} to {}", range.start(), range.end()))
    }
}

/// Two values around `separator`, or one that stands for both.
fn pair<T, E>(text: &str, separator: &[char], parse: impl Fn(&str) -> Result<T, E>) -> Result<(T, T), E> {
    let (first, second) = text.split_once(separator).unwrap_or((text, text));
    Ok((parse(first)?, parse(second)?))
}

pub fn area(text: &str) -> Result<(f64, f64), String> {
    pair(text, &['x', 'X', '×'], within(1.0..=1e6))
}

pub fn speeds(text: &str) -> Result<(f64, f64), String> {
    let (least, most) = pair(text, &['-'], within(0.0..=1000.0))?;
    if least <= most { Ok((least, most)) } else { Err("put the lower speed first".into()) }
}

pub fn bursts(text: &str) -> Result<(Duration, Duration), &'static str> {
    pair(text, &[':'], positive_time)
}

/// A number from 1k to 100G, with an optional `k`, `M` or `G`.
fn large(text: &str) -> Option<f64> {
    let scaled = |suffix: [char; 2], scale| Some((text.strip_suffix(suffix)?, scale));
    let scaled = scaled(['k', 'K'], 1e3).or(scaled(['m', 'M'], 1e6)).or(scaled(['g', 'G'], 1e9));
    let (number, scale) = scaled.unwrap_or((text, 1.0));
    number.parse::<f64>().ok().map(|number| number * scale).filter(|it| (1e3..=1e11).contains(it))
}

pub fn bit_rate(text: &str) -> Result<f64, &'static str> {
    large(text).ok_or("give bits a second from 1k to 100G, such as 2M")
}

pub fn bytes(text: &str) -> Result<f64, &'static str> {
    large(text).ok_or("give bytes from 1k to 100G, such as 10M")
}

/// `WHAT@TIME`: what a fault strikes, and when.
#[derive(Clone, Debug, PartialEq)]
pub struct Timed {
    pub what: String,
    pub at: Duration,
}

impl FromStr for Timed {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (what, at) = text.rsplit_once('@').ok_or("end it with @ and a time, as in @10s")?;
        Ok(Self { what: what.into(), at: time(at)? })
    }
}

/// `NAME=A,B…`
#[derive(Clone, Debug, PartialEq)]
pub struct Sweep {
    pub name: String,
    pub values: Vec<String>,
}

impl FromStr for Sweep {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (name, values) = text.split_once('=').ok_or("give a name and its values, as in speed=1,10,20")?;
        let name = name.trim_start_matches('-');
        if ["seed", "seeds", "sweep", "jobs", "json", "svg"].contains(&name) {
            return Err("only the mesh, the routers and the traffic can be swept; for seeds use --seeds N");
        }
        Ok(Self { name: name.into(), values: values.split(',').map(|value| value.trim().into()).collect() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn values_are_read_as_people_write_them() {
        assert_eq!([time("90"), time("1.5m"), time("90.0")], [Ok(Duration::from_secs(90)); 3]);
        assert_eq!([area("1000"), area("1000x1000")], [Ok((1e3, 1e3)), Ok((1e3, 1e3))]);
        assert_eq!([speeds("5"), speeds("1-30")], [Ok((5.0, 5.0)), Ok((1.0, 30.0))]);
        assert_eq!([bit_rate("2M"), bit_rate("2000k"), bit_rate("2e6")], [Ok(2e6); 3]);
        assert_eq!("a@b,c@2".parse(), Ok(Timed { what: "a@b,c".into(), at: Duration::from_secs(2) }));
    }

    #[test]
    fn impossible_values_are_refused() {
        assert!(["-1", "NaN", "inf", "2d", ""].iter().all(|text| time(text).is_err()));
        assert!(positive_time("0").is_err() && bursts("1:0").is_err() && bit_rate("NaN").is_err());
        assert!(area("0x5").is_err() && speeds("30-1").is_err() && speeds("NaN").is_err());
        assert!("seed=1,2".parse::<Sweep>().is_err() && "speed".parse::<Sweep>().is_err());
    }
}
