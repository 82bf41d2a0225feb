//! The ISUP, BICC and DSS1 codecs, against octets that were worked out from the standards' figures.

use bluelight_control::drill::isup::m3ua::{self, Transfer};
use bluelight_control::drill::isup::*;
use bluelight_control::drill::mgc::Claim;
use bluelight_fastpath::CallClass;

use crate::rig::*;

const VARIANTS: [Variant; 3] = [Variant::Bicc, Variant::Itu, Variant::Ansi];

fn octets(hex: &str) -> Vec<u8> {
    let hex = hex.replace(' ', "");
    (0..hex.len()).step_by(2).map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap()).collect()
}

fn itu_iam(optional: &str) -> Vec<u8> {
    octets(&format!("3402 01 00 2001 0e 00 02 06 04 03102143 {optional} 00"))
}

fn every_message() -> Vec<Message> {
    let iam = expecting_cot(ieps()).with(&information("e164:88216", 1)).with(precedence(MlppLevel::Flash));
    let bodies =
        [Body::Acm([0x16, 0x14]), Body::Anm, Body::Cot(1), Body::Cpg(1), Body::Rel(Cause::PREEMPTION), Body::Rlc];
    let others = bodies.into_iter().map(|body| Message::new(Cic(0x234), body));
    others.chain([iam.with(offer_of_codecs()), Message::early_acm(Cic(1), Variant::Itu)]).collect()
}

#[test]
fn q1902_3_6_21_the_category_stands_where_each_variant_has_it() {
    for (variant, hex) in [
        (Variant::Itu, "3402 01 00 2001 0e 00 02 00 04 03102143"),
        (Variant::Bicc, "34020000 01 00 2001 0e 00 02 00 04 03102143"),
        (Variant::Ansi, "3402 01 00 2001 0e 03 06 00 03 8090a2 04 03102143"),
    ] {
        let mut own = iam(Category::IEPS, "1234");
        own.cic = Cic(0x234);
        assert_eq!(encode(&own, variant).unwrap(), octets(hex));
        let read = decode(&octets(hex), variant).unwrap();
        assert_eq!((read.cic, fixed(&read).category, fixed(&read).called.digits()), (own.cic, Category(0x0E), "1234"));
    }
}

#[test]
fn q1902_3_6_108_ieps_call_information_has_either_plan_and_odd_or_even_digits() {
    for (origin, level, hex) in [
        ("x121:234", 0, "a6 04 8a 3204 00"),
        ("e164:8821", 3, "a6 04 12 8812 03"),
        ("e164:88216", 15, "a6 05 93 881206 0f"),
        ("e164:8835100", 4, "a6 06 94 88530100 04"),
    ] {
        let own = information(origin, level);
        assert_eq!(decode(&itu_iam(hex), Variant::Itu).unwrap().ieps_information(), Some(own.clone()));
        assert_eq!(Parameter::from(&own).value, octets(hex)[2..]);
    }
    let spare_bits_set = decode(&itu_iam("a6 04 ca 3204 f2"), Variant::Itu).unwrap();
    assert_eq!(spare_bits_set.ieps_information(), Some(information("x121:234", 2)));
    assert!(
        ["x121:23", "e164:882", "e164:88216543", "x121:2a4", "234"].iter().all(|text| text.parse::<Origin>().is_err())
    );
}

#[test]
fn t1_619a_7_1_1_2_1_the_precedence_parameter_has_six_octets() {
    for (first, level, look_ahead) in [
        ("00", MlppLevel::FlashOverride, LookAhead::Allowed),
        ("21", MlppLevel::Flash, LookAhead::PathReserved),
        ("42", MlppLevel::Immediate, LookAhead::NotAllowed),
        ("63", MlppLevel::Priority, LookAhead::Spare),
        ("04", MlppLevel::Routine, LookAhead::Allowed),
    ] {
        let own = Precedence { level, look_ahead, domain: domain("0123", 0xABCDEF) };
        let hex = format!("{first} 0123 abcdef");
        assert_eq!(decode(&itu_iam(&format!("3a 06 {hex}")), Variant::Itu).unwrap().precedence(), Some(own));
        assert_eq!(Parameter::from(own).value, octets(&hex));
    }
    let spare = decode(&itu_iam("3a 06 05 0123 abcdef"), Variant::Itu).unwrap_err();
    assert_eq!(spare.to_string(), "at offset 17: precedence level 5 is spare: the levels are 0 to 4");
}

#[test]
fn t1_619a_6_1_3_1_the_dss1_element_ends_in_network_identity_and_domain() {
    let precedence = Precedence { look_ahead: LookAhead::NotAllowed, ..precedence(MlppLevel::Immediate) };
    let element = PrecedenceElement::new(precedence, false);
    let hex = octets("41 07 c2 89 0440 000007");
    assert_eq!((element.encode(), PrecedenceElement::decode(&hex)), (hex.clone(), Ok(element)));
    assert_eq!(PrecedenceElement::decode(&[&[0x95], &hex[..]].concat()), Ok(element));
    for length in 0..hex.len() {
        assert_eq!(PrecedenceElement::decode(&hex[..length]).unwrap_err().offset, length);
    }
}

#[test]
fn t1_619a_7_1_1_2_2_causes_8_9_and_46_are_in_itu_coding() {
    let causes = [Cause::PREEMPTION, Cause::PREEMPTION_CIRCUIT_RESERVED, Cause::PRECEDENCE_CALL_BLOCKED];
    for (cause, last) in causes.into_iter().zip(["88", "89", "ae"]) {
        let rel = Message::new(Cic(1), Body::Rel(cause));
        let hex = octets(&format!("0100 0c 02 00 02 83{last}"));
        assert_eq!((encode(&rel, Variant::Ansi), decode(&hex, Variant::Ansi)), (Ok(hex.clone()), Ok(rel)));
    }
}

#[test]
fn t1_619a_introduction_the_pre_1994_forms_are_named() {
    let rel = |cause: &str| decode(&octets(&format!("0100 0c 02 00 02 {cause}")), Variant::Ansi).unwrap_err();
    let old_iam = octets("3402 01 00 2001 0a 03 06 0a 03 8090a2 04 03102143 3a 02 0187 00");
    for (error, offset, words) in [
        (decode(&old_iam, Variant::Ansi).unwrap_err(), 21, "7-bit domain"),
        (PrecedenceElement::decode(&octets("41 03 c1 00 87")).unwrap_err(), 2, "7-bit domain"),
        (rel("c3ad"), 6, "with ITU-T's cause 8"),
        (rel("c6ad"), 6, "with ITU-T's cause 9"),
        (rel("c3ae"), 6, "cause 46 in national coding"),
    ] {
        assert!(
            error.offset == offset && error.cause.contains("pre-1994 ANSI") && error.cause.contains(words),
            "{error}"
        );
    }
    assert_eq!(decode_leniently(&old_iam, Variant::Ansi).unwrap().precedence(), None);
}

#[test]
fn truncated_input_is_an_error_at_the_first_missing_octet() {
    for (variant, message) in
        VARIANTS.into_iter().flat_map(|own| every_message().into_iter().map(move |message| (own, message)))
    {
        let whole = encode(&message, variant).unwrap();
        assert_eq!(encode(&decode(&whole, variant).unwrap(), variant).unwrap(), whole);
        for length in 0..whole.len() {
            let error = decode_leniently(&whole[..length], variant).unwrap_err();
            assert!(error.offset == length && error.cause.contains("truncated"), "{length} of {message:?}: {error}");
        }
    }
    let within = decode(&itu_iam("a6 03 8a 3204"), Variant::Itu).unwrap_err();
    assert_eq!(within.to_string(), "at offset 20: truncated before the level of the IEPS call information");
}

#[test]
fn unknown_parameters_pass_through_untouched_and_in_order() {
    let received = itu_iam("fe 03 010203 a6 04 ca 3204 f2 31 00 fe 01 ff");
    let mut rig = Rig::new(&[1], |settings| settings.variant = Variant::Itu);
    rig.call(decode(&received, Variant::Itu).unwrap());
    assert_eq!(encode(rig.last_iam(), Variant::Itu).unwrap()[2..], received[2..]);
}

#[test]
fn what_does_not_fit_is_not_written() {
    let anm = |cic| Message::new(Cic(cic), Body::Anm);
    assert_eq!(encode(&anm(4096), Variant::Itu), Err(EncodeError::Cic));
    assert_eq!(
        encode(&anm(1).with(Parameter { code: 9, value: vec![0; 256] }), Variant::Itu),
        Err(EncodeError::Length)
    );
    assert_eq!(
        encode(&Message::new(Cic(1), Body::Cot(1)).with(offer_of_codecs()), Variant::Itu),
        Err(EncodeError::Optional)
    );
}

#[test]
fn ieps_level_n_gives_priority_15_less_n_and_no_less_than_the_default() {
    let class = |message: &Message| Claim::of(message, &table()).class;
    for (level, expected) in [(0, 15), (1, 14), (4, 11), (5, 11), (15, 11)] {
        assert_eq!(class(&ieps().with(&information("x121:234", level))), CallClass::Ets(priority(expected)));
    }
    assert_eq!(class(&ieps()), CallClass::Ets(priority(11)));
    assert_eq!(class(&iam(Category::IEPS, "112")), CallClass::Ets(priority(11)));
    assert_eq!(class(&iam(Category::ORDINARY, "911").with(precedence(MlppLevel::Flash))), CallClass::Emergency);
    assert_eq!(class(&iam(Category::ORDINARY, "1120")), CallClass::Routine(priority(0)));
}

#[test]
fn the_operator_may_add_national_categories_and_emergency_numbers() {
    let mut own = table();
    let calls = [iam(Category(0xE2), "5550100"), iam(Category::ORDINARY, "999"), iam(Category::ORDINARY, "911")];
    let classes = [CallClass::Ets(priority(13)), CallClass::Emergency, CallClass::Routine(priority(0))];
    for ((row, call), class) in ["cpc.226", "called.999", "called.911"].into_iter().zip(calls).zip(classes) {
        assert_ne!(Claim::of(&call, &own).class, class);
        own.set(row, class);
        assert_eq!(Claim::of(&call, &own).class, class);
    }
}

#[test]
fn bundled_chunks_are_all_read_and_fragments_are_counted() {
    let transfers = [&[1, 0, 9, 0][..], &[2, 0, 0, 0, 0x10, 0]].map(|message| Transfer {
        from: 7,
        to: 9,
        is_bicc: message.len() == 6,
        message,
    });
    let [first, second] = transfers.map(|transfer| transfer.to_sctp(5).unwrap());
    let mut bundle = [&first[..], &second[12..], &second[12..]].concat();
    bundle[first.len() + second.len() - 11] = 0x02;
    let contents = m3ua::read_sctp(&bundle);
    assert_eq!(
        (contents.transfers.iter().map(|(_, transfer)| *transfer).collect(), contents.unreadable),
        (transfers.to_vec(), 1)
    );
    assert_eq!(m3ua::read_sctp(&first[..first.len() - 2]).unreadable, 1);
}

#[test]
fn damaged_input_never_panics_and_what_is_read_can_be_written() {
    let mut seeds: Vec<_> = VARIANTS
        .into_iter()
        .flat_map(|variant| every_message().into_iter().map(move |own| encode(&own, variant).unwrap()))
        .collect();
    seeds.push(Transfer { from: 1, to: 2, is_bicc: true, message: &seeds[6] }.to_sctp(0).unwrap());
    seeds.push(PrecedenceElement::new(precedence(MlppLevel::Flash), true).encode());
    let mut random = fastrand::Rng::with_seed(1);
    for seed in seeds.iter().cycle().take(50_000) {
        let mut bytes = seed.clone();
        for _ in 0..random.usize(1..4) {
            bytes[random.usize(..seed.len())] = if random.bool() { random.u8(..) } else { random.u8(..12) };
        }
        fuzz(&bytes);
    }
}
