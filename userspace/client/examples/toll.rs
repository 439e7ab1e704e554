//! A custom pruning rule: each dataset carries a purse, and each relay takes a toll from it.
//!
//! A node that is short of battery charges more, so floods go less far through it. On every node run
//! `toll relay TOLL`, and then on one of them `toll send PURSE TEXT`.

use std::{env, error::Error, process::ExitCode};

use asnp_client::{Client, Flood, Verdict};

const TOPIC: &str = "toll";

fn relay(toll: u8) -> Result<(), Box<dyn Error>> {
    let listener = Client::connect_default()?.listen_and_prune(TOPIC, |question| {
        match question.metadata.as_deref() {
            Some(&[purse]) if purse >= toll => Verdict::RelayWith(vec![purse - toll]),
            _ => Verdict::Prune,
        }
    })?;
    eprintln!("relaying for a toll of {toll}");
    for dataset in listener {
        let dataset = dataset?;
        let text = String::from_utf8_lossy(&dataset.data);
        println!("{text:?} from {} after {} hops", dataset.origin, dataset.hops);
    }
    Ok(())
}

fn run() -> Result<(), Box<dyn Error>> {
    let number = |text: &str| text.parse::<u8>().map_err(|_| format!("{text:?} is not from 0 to 255"));
    let arguments: Vec<String> = env::args().skip(1).collect();
    match arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["relay", toll] => relay(number(toll)?),
        ["send", purse, text] => {
            let flood = Flood::new(TOPIC, text).metadata([number(purse)?]);
            Ok(Client::connect_default()?.flood(flood)?)
        }
        _ => Err("usage: toll relay TOLL | toll send PURSE TEXT".into()),
    }
}

fn main() -> ExitCode {
    run().map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}
