//! What the codecs send, and an estimate of how a call sounds by the E-model of ITU-T G.107.

use std::time::Duration;

use crate::config::scenario::Codec;

/// The audio in one packet.
pub(super) const PACKET_TIME: Duration = Duration::from_millis(20);

/// The transmission rating R when every parameter of the E-model has its default.
const DEFAULT_RATING: f64 = 93.2;

/// One rate of a codec. Its impairment and robustness are those of G.113 Appendix I.
#[derive(Clone, Copy)]
pub(super) struct Mode {
    /// From the IP header up.
    pub(super) packet_bytes: u16,
    /// The equipment impairment factor, Ie.
    impairment: f64,
    /// The packet-loss robustness factor, Bpl.
    robustness: f64,
}

/// With packet loss concealment.
const G711: Mode = Mode { packet_bytes: 200, impairment: 0.0, robustness: 25.1 };
const G729: Mode = Mode { packet_bytes: 60, impairment: 11.0, robustness: 19.0 };

/// A codec's highest and lowest rate. They are the same if it has only one.
pub(super) struct Modes {
    pub(super) high: Mode,
    pub(super) low: Mode,
}

pub(super) fn modes(codec: Codec) -> Modes {
    match codec {
        Codec::G711 => Modes { high: G711, low: G711 },
        Codec::G729 => Modes { high: G729, low: G729 },
        // H.248.81 gives only this codec's rates, so it borrows the quality of the other two.
        Codec::TwoMode => Modes { high: Mode { packet_bytes: 150, ..G711 }, low: Mode { packet_bytes: 50, ..G729 } },
    }
}

impl Mode {
    /// The mean opinion score at a random `loss` from 0 to 1 and a `delay` from mouth to ear.
    pub(super) fn mos(self, loss: f64, delay: Duration) -> f64 {
        let rating = DEFAULT_RATING - self.loss_impairment(loss) - delay_impairment(delay);
        mos_of_rating(rating.max(0.0))
    }

    /// The effective equipment impairment factor, Ie-eff.
    fn loss_impairment(self, loss: f64) -> f64 {
        let percent = loss * 100.0;
        self.impairment + (95.0 - self.impairment) * percent / (percent + self.robustness)
    }
}

/// The impairment by absolute delay, Idd. It is zero up to 100 ms.
fn delay_impairment(delay: Duration) -> f64 {
    let doublings = (delay.as_secs_f64() / 0.1).log2().max(0.0);
    let knee = |x: f64| (1.0 + x.powi(6)).powf(1.0 / 6.0);
    25.0 * (knee(doublings) - 3.0 * knee(doublings / 3.0) + 2.0)
}

/// By G.107 Annex B.
fn mos_of_rating(rating: f64) -> f64 {
    (1.0 + 0.035 * rating + rating * (rating - 60.0) * (100.0 - rating) * 7e-6).max(1.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scores_are_those_of_the_e_model() {
        let cases = [(G711, 0.0, 50, 4.41), (G729, 0.0, 50, 4.10), (G711, 0.05, 50, 3.92), (G711, 0.0, 400, 3.56)];
        for (mode, loss, millis, expected) in cases.into_iter().chain([(G711, 1.0, 2000, 1.0)]) {
            let score = mode.mos(loss, Duration::from_millis(millis));
            assert!((score - expected).abs() < 0.01, "{score} for {expected}");
        }
    }
}
