//! The marker: a flow's DSCP, whether it may be marked with ECN, and its 802.1p priority. The call's class and the
//! medium decide them, unless a controller asks for something else.

use bluelight_fastpath::{CallClass, Dscp, FlowSpec, Media, Pcp};

use crate::call::ClassKind;
use crate::settings::GatewaySettings;

/// What a controller asks for in a flow's TOS byte. `None` leaves it to the class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Marking {
    pub(crate) dscp: Option<Dscp>,
    pub(crate) ecn: Option<bool>,
}

pub(super) struct Marker<'a> {
    pub(super) settings: &'a GatewaySettings,
    pub(super) ets_dscp: Dscp,
}

impl Marker<'_> {
    /// Sets the DSCP and ECN of a flow whose class and medium are set.
    pub(super) fn mark(&self, spec: &mut FlowSpec, asked: Marking) {
        let class_allows_ecn = self.settings.ets_ecn || !ClassKind::of(spec.class).is_ets();
        spec.dscp = asked.dscp.unwrap_or_else(|| self.dscp(spec.class, spec.media));
        spec.ecn = class_allows_ecn && asked.ecn != Some(false);
    }

    /// Takes the ETS code point out of what is asked for a call that is not ETS.
    pub(super) fn restrict(&self, class: CallClass, mut asked: Marking) -> Marking {
        if asked.dscp == Some(self.ets_dscp) && !ClassKind::of(class).is_ets() {
            asked.dscp = None;
        }
        asked
    }

    fn dscp(&self, class: CallClass, media: Media) -> Dscp {
        match (class, media) {
            (CallClass::Ets(_), _) => self.ets_dscp,
            (CallClass::Emergency, _) => self.settings.emergency_dscp,
            (CallClass::Routine(_), Media::Audio) => self.settings.audio_dscp,
            (CallClass::Routine(_), Media::Video) => self.settings.video_dscp,
        }
    }

    pub(super) fn pcp(&self, class: CallClass, media: Media) -> Pcp {
        let by_class = &self.settings.pcp;
        match (class, media) {
            (CallClass::Ets(_), _) => by_class.ets,
            (CallClass::Emergency, _) => by_class.emergency,
            (CallClass::Routine(_), Media::Audio) => by_class.audio,
            (CallClass::Routine(_), Media::Video) => by_class.video,
        }
    }
}
