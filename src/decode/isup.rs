//! `bluelight decode iam`, `isup` and `dss1`: octets in hexadecimal, and the context attributes that they earn.

use std::fmt::{self, Display};
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, bail};
use bluelight_control::drill::isup::{self, Body, Message, Precedence, PrecedenceElement, Variant};
use bluelight_control::drill::mgc::Claim;
use bluelight_fastpath::CallClass;
use serde::{Serialize, Serializer};
use serde_json::{Value, json};

use crate::config::Config;
use crate::output;
use crate::text::TextFile;

#[derive(clap::Args)]
pub(super) struct Args {
    /// The octets in hexadecimal, with or without spaces or colons; `-` is standard input
    #[arg(value_name = "HEX", required = true)]
    hex: Vec<String>,
    /// A gateway's configuration, for its [priority.map] and default ETS priority
    #[arg(long, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Report in JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub(super) struct MessageArgs {
    #[command(flatten)]
    common: Args,
    /// The protocol; a message starts at its CIC
    #[arg(long, value_name = "bicc|itu|ansi", default_value = "bicc")]
    variant: Variant,
}

impl Args {
    fn octets(&self) -> Result<Vec<u8>> {
        if self.hex == ["-"] {
            read_hex(&TextFile::read_from("standard input".into(), std::io::stdin())?.text)
        } else {
            read_hex(&self.hex.join(" "))
        }
    }
}

/// As Wireshark, C and switches' traces write octets.
pub(crate) fn read_hex(text: &str) -> Result<Vec<u8>> {
    let mut octets = Vec::new();
    for word in text.replace("\\x", " ").split(|between: char| between.is_whitespace() || ":,-".contains(between)) {
        let word = word.strip_prefix("0x").or(word.strip_prefix("0X")).unwrap_or(word);
        for pair in word.chars().collect::<Vec<_>>().chunks(2) {
            let offset = octets.len();
            let half = |digit: &char| {
                digit.to_digit(16).ok_or_else(|| anyhow!("at offset {offset}: {digit:?} is not a hexadecimal digit"))
            };
            let high = half(&pair[0])?;
            let low = pair.get(1).with_context(|| format!("at offset {offset}: the octet lacks its second digit"))?;
            octets.push((high << 4 | half(low)?) as u8);
        }
    }
    Ok(octets)
}

fn is_iam(message: &Message) -> bool {
    matches!(message.body, Body::Iam(_))
}

/// If it is no IAM of `variant`, the complaint says which variant it is one of.
pub(crate) fn read_iam(octets: &[u8], variant: Variant) -> Result<Message> {
    let fault = match isup::decode(octets, variant) {
        Ok(message) if is_iam(&message) => return Ok(message),
        Ok(Message { body, .. }) => {
            let offset = if variant == Variant::Bicc { 4 } else { 2 };
            let name = body.name().map(|name| format!(" ({name}, which `decode isup` reads)")).unwrap_or_default();
            format!("at offset {offset}: message type {:#04x}{name} is not an IAM", body.code())
        }
        Err(error) => error.to_string(),
    };
    let fits = |other: &Variant| isup::decode(octets, *other).is_ok_and(|message| is_iam(&message));
    match [Variant::Bicc, Variant::Itu, Variant::Ansi].into_iter().find(fits) {
        Some(other) => bail!("{fault}; it is a sound IAM with --variant {other}"),
        None => bail!(fault),
    }
}

pub(super) fn run_iam(args: &MessageArgs) -> Result<()> {
    report_message(&read_iam(&args.common.octets()?, args.variant)?, args)
}

pub(super) fn run_message(args: &MessageArgs) -> Result<()> {
    report_message(&isup::decode(&args.common.octets()?, args.variant)?, args)
}

pub(super) fn run_dss1(args: &Args) -> Result<()> {
    let (octets, table) = (args.octets()?, Config::load(args.config.as_deref())?.priorities);
    let PrecedenceElement { precedence, may_change, .. } = PrecedenceElement::decode(&octets)?;
    let claim = format!("mlpp.{}", precedence.level.name());
    let mut fields = attributes(table.class(&claim).context("the priority table lacks the level")?, Some(claim));
    fields.extend([("precedence", describe(precedence)), ("may_change", may_change.into())]);
    output::report(&Fields(fields), args.json)
}

fn report_message(message: &Message, args: &MessageArgs) -> Result<()> {
    let table = Config::load(args.common.config.as_deref())?.priorities;
    let Claim { name, class, .. } = Claim::of(message, &table);
    let mut fields = if is_iam(message) { attributes(class, name) } else { Vec::new() };
    fields.extend([
        ("variant", args.variant.to_string().into()),
        ("cic", message.cic.0.into()),
        ("type", message.body.code().into()),
        ("message", message.body.name().into()),
    ]);
    match &message.body {
        Body::Iam(iam) => {
            let information = message.ieps_information().map(|isup::IepsInformation { origin, level }| {
                json!({ "plan": origin.plan().to_string(), "origin": origin.digits(), "level": level.get() })
            });
            fields.extend([
                ("category", iam.category.0.into()),
                ("called", iam.called.digits().into()),
                ("calling", message.calling_number().map(|number| number.digits().to_owned()).into()),
                ("cot_expected", iam.expects_cot().into()),
                ("ieps_information", information.into()),
                ("precedence", message.precedence().map(describe).into()),
            ]);
        }
        Body::Acm([first, _]) => fields.extend([
            ("called_status", (first >> 2 & 3).into()),
            ("call_completion_delay", message.announces_delay().into()),
        ]),
        Body::Cot(indicators) => fields.push(("continuity", (indicators & 1 == 1).into())),
        Body::Cpg(event) => fields.push(("event", (event & 0x7F).into())),
        Body::Rel(cause) => fields.extend([
            ("cause", cause.value().into()),
            ("meaning", cause.meaning().into()),
            ("location", cause.location().into()),
        ]),
        Body::Other(_, octets) => fields.push(("unread", hex(octets).into())),
        _ => {}
    }
    let parameters = message.optional.iter().map(|own| json!({ "code": own.code, "value": hex(&own.value) }));
    fields.push(("parameters", parameters.collect()));
    output::report(&Fields(fields), args.common.json)
}

/// What a gateway would be told.
fn attributes(class: CallClass, claim: Option<String>) -> Vec<(&'static str, Value)> {
    let priority = match class {
        CallClass::Ets(priority) | CallClass::Routine(priority) => priority.get(),
        CallClass::Emergency => 0,
    };
    vec![
        ("ieps", matches!(class, CallClass::Ets(_)).into()),
        ("emergency", (class == CallClass::Emergency).into()),
        ("priority", priority.into()),
        ("claim", claim.into()),
    ]
}

fn describe(Precedence { level, look_ahead, domain }: Precedence) -> Value {
    json!({
        "level": level as u8,
        "name": level.name(),
        "look_ahead": look_ahead.name(),
        "network": domain.network().to_string(),
        "domain": domain.number(),
    })
}

fn hex(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

/// A report whose fields depend on the message, in the order given.
struct Fields(Vec<(&'static str, Value)>);

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

impl Display for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let width = self.0.iter().map(|(name, _)| name.len()).max().unwrap_or(0);
        for (name, value) in self.0.iter().filter(|(_, value)| !value.is_null()) {
            let lines = value.as_array().map_or(std::slice::from_ref(value), |list| list);
            for (at, line) in lines.iter().enumerate() {
                writeln!(f, "{:width$}  {}", if at == 0 { name } else { "" }, plain(line))?;
            }
        }
        Ok(())
    }
}

fn plain(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Object(fields) => {
            fields.iter().map(|(name, value)| format!("{name} {}", plain(value))).collect::<Vec<_>>().join(", ")
        }
        other => other.to_string(),
    }
}
