//! The lexical elements of the text encoding (H.248.1 Annex B.2): its character set, brackets and keywords.

/// A pair of brackets around a list.
#[derive(Clone, Copy)]
pub(super) struct Brackets {
    pub(super) open: u8,
    pub(super) close: u8,
}

pub(super) const BRACES: Brackets = Brackets { open: b'{', close: b'}' };
pub(super) const SQUARE_BRACKETS: Brackets = Brackets { open: b'[', close: b']' };

/// Whether `byte` is a SafeChar, of which keywords, names and unquoted values consist.
pub(super) fn is_safe_char(byte: u8) -> bool {
    static IS_SAFE: [bool; 256] = {
        let mut table = [false; 256];
        let mut byte = 0_u8;
        while byte.is_ascii() {
            table[byte as usize] = byte.is_ascii_alphanumeric()
                || matches!(byte, b'+' | b'-' | b'&' | b'!' | b'_' | b'/' | b'\'' | b'?' | b'@' | b'^' | b'`' | b'~')
                || matches!(byte, b'*' | b'$' | b'\\' | b'(' | b')' | b'%' | b'|' | b'.');
            byte += 1;
        }
        table
    };
    IS_SAFE[usize::from(byte)]
}

/// Defines [`Token`]. A row has the variant, the long and the short spelling that are written, and then every spelling
/// that is read, in lower case.
macro_rules! tokens {
    ($($name:ident $long:literal $short:literal $($spelling:literal)|+;)*) => {
        /// A keyword. Each has a long and a short spelling, in any case.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Token { $(#[doc = concat!("`", $long, "` or `", $short, "`.")] $name,)* }

        impl Token {
            #[cfg(test)]
            const ALL: &[Self] = &[$(Self::$name),*];

            /// Its long spelling.
            pub const fn long(self) -> &'static str {
                match self { $(Self::$name => $long,)* }
            }

            /// Its short spelling.
            pub const fn short(self) -> &'static str {
                match self { $(Self::$name => $short,)* }
            }

            fn from_lower_case(word: &[u8]) -> Option<Self> {
                match word { $($($spelling)|+ => Some(Self::$name),)* _ => None }
            }
        }
    };
}

tokens! {
    Add "Add" "A" b"add" | b"a";
    AndSelect "ANDLgc" "ANDLgc" b"andlgc";
    Audit "Audit" "AT" b"audit" | b"at";
    AuditCapability "AuditCapability" "AC" b"auditcapability" | b"ac";
    AuditValue "AuditValue" "AV" b"auditvalue" | b"av";
    Authentication "Authentication" "AU" b"authentication" | b"au";
    Both "Both" "B" b"both" | b"b";
    Bothway "Bothway" "BW" b"bothway" | b"bw";
    Brief "Brief" "BR" b"brief" | b"br";
    Buffer "Buffer" "BF" b"buffer" | b"bf";
    Context "Context" "C" b"context" | b"c";
    ContextAttr "ContextAttr" "CT" b"contextattr" | b"ct";
    ContextAudit "ContextAudit" "CA" b"contextaudit" | b"ca";
    ContextList "ContextList" "CLT" b"contextlist" | b"clt";
    Delay "Delay" "DL" b"delay" | b"dl";
    DigitMap "DigitMap" "DM" b"digitmap" | b"dm";
    Direction "SPADirection" "SPADI" b"spadirection" | b"spadi" | b"direction";
    Disconnected "Disconnected" "DC" b"disconnected" | b"dc";
    Duration "Duration" "DR" b"duration" | b"dr";
    Embed "Embed" "EM" b"embed" | b"em";
    Emergency "Emergency" "EG" b"emergency" | b"eg";
    EmergencyOff "EmergencyOff" "EGO" b"emergencyoff" | b"ego" | b"emergencyofftoken";
    EmergencyValue "EmergencyValue" "EGV" b"emergencyvalue" | b"egv";
    End "END" "END" b"end";
    Error "Error" "ER" b"error" | b"er";
    EventBuffer "EventBuffer" "EB" b"eventbuffer" | b"eb";
    Events "Events" "E" b"events" | b"e";
    External "External" "EX" b"external" | b"ex";
    Failover "Failover" "FL" b"failover" | b"fl";
    Forced "Forced" "FO" b"forced" | b"fo";
    Graceful "Graceful" "GR" b"graceful" | b"gr";
    HandOff "HandOff" "HO" b"handoff" | b"ho";
    IepsCall "IEPSCall" "IEPS" b"iepscall" | b"ieps";
    ImmAckRequired "ImmAckRequired" "IA" b"immackrequired" | b"ia";
    ImmediateNotify "ImmediateNotify" "NBIN" b"immediatenotify" | b"nbin";
    Inactive "Inactive" "IN" b"inactive" | b"in";
    InService "InService" "IV" b"inservice" | b"iv";
    Internal "Internal" "IT" b"internal" | b"it";
    InterruptByEvent "IntByEvent" "IBE" b"intbyevent" | b"ibe";
    InterruptByNewSignals "IntBySigDescr" "IBS" b"intbysigdescr" | b"ibs";
    Intersignal "Intersignal" "SPAIS" b"intersignal" | b"spais";
    Isolate "Isolate" "IS" b"isolate" | b"is";
    Iteration "Iteration" "IR" b"iteration" | b"ir";
    KeepActive "KeepActive" "KA" b"keepactive" | b"ka";
    Local "Local" "L" b"local" | b"l";
    LocalControl "LocalControl" "O" b"localcontrol" | b"o";
    LockStep "LockStep" "SP" b"lockstep" | b"sp";
    Loopback "Loopback" "LB" b"loopback" | b"lb";
    Media "Media" "M" b"media" | b"m";
    Method "Method" "MT" b"method" | b"mt";
    MgcIdToTry "MgcIdToTry" "MG" b"mgcidtotry" | b"mg";
    Mode "Mode" "MO" b"mode" | b"mo";
    Modem "Modem" "MD" b"modem" | b"md";
    Modify "Modify" "MF" b"modify" | b"mf";
    Move "Move" "MV" b"move" | b"mv";
    Mux "Mux" "MX" b"mux" | b"mx";
    NeverNotify "NeverNotify" "NBNN" b"nevernotify" | b"nbnn";
    Notify "Notify" "N" b"notify" | b"n";
    NotifyCompletion "NotifyCompletion" "NC" b"notifycompletion" | b"nc";
    ObservedEvents "ObservedEvents" "OE" b"observedevents" | b"oe";
    Off "OFF" "OFF" b"off";
    On "ON" "ON" b"on";
    Oneway "Oneway" "OW" b"oneway" | b"ow";
    OnewayBoth "OnewayBoth" "OWB" b"onewayboth" | b"owb";
    OnewayExternal "OnewayExternal" "OWE" b"onewayexternal" | b"owe";
    OnOff "OnOff" "OO" b"onoff" | b"oo";
    OrSelect "ORLgc" "ORLgc" b"orlgc";
    OtherReason "OtherReason" "OR" b"otherreason" | b"or";
    OutOfService "OutOfService" "OS" b"outofservice" | b"os";
    Packages "Packages" "PG" b"packages" | b"pg";
    Pending "Pending" "PN" b"pending" | b"pn";
    Priority "Priority" "PR" b"priority" | b"pr";
    Profile "Profile" "PF" b"profile" | b"pf";
    Reason "Reason" "RE" b"reason" | b"re";
    ReceiveOnly "ReceiveOnly" "RC" b"receiveonly" | b"rc";
    RegulatedNotify "RegulatedNotify" "NBRN" b"regulatednotify" | b"nbrn";
    Remote "Remote" "R" b"remote" | b"r";
    Reply "Reply" "P" b"reply" | b"p";
    RequestId "SPARequestID" "SPARQ" b"sparequestid" | b"sparq" | b"requestid";
    ReservedGroup "ReservedGroup" "RG" b"reservedgroup" | b"rg";
    ReservedValue "ReservedValue" "RV" b"reservedvalue" | b"rv";
    ResetEvents "ResetEventsDescriptor" "RSE" b"reseteventsdescriptor" | b"rse";
    ResponseAck "TransactionResponseAck" "K" b"transactionresponseack" | b"k";
    Restart "Restart" "RS" b"restart" | b"rs";
    Segment "Segment" "SM" b"segment" | b"sm";
    SendOnly "SendOnly" "SO" b"sendonly" | b"so";
    SendReceive "SendReceive" "SR" b"sendreceive" | b"sr";
    ServiceChange "ServiceChange" "SC" b"servicechange" | b"sc";
    ServiceChangeAddress "ServiceChangeAddress" "AD" b"servicechangeaddress" | b"ad";
    ServiceChangeIncomplete "ServiceChangeInc" "SIC" b"servicechangeinc" | b"sic";
    Services "Services" "SV" b"services" | b"sv";
    ServiceStates "ServiceStates" "SI" b"servicestates" | b"si";
    SignalList "SignalList" "SL" b"signallist" | b"sl";
    Signals "Signals" "SG" b"signals" | b"sg";
    SignalType "SignalType" "SY" b"signaltype" | b"sy";
    Statistics "Statistics" "SA" b"statistics" | b"sa";
    Stream "Stream" "ST" b"stream" | b"st";
    Subtract "Subtract" "S" b"subtract" | b"s";
    TerminationState "TerminationState" "TS" b"terminationstate" | b"ts";
    Test "Test" "TE" b"test" | b"te";
    TimeOut "TimeOut" "TO" b"timeout" | b"to";
    Topology "Topology" "TP" b"topology" | b"tp";
    Transaction "Transaction" "T" b"transaction" | b"t";
    Version "Version" "V" b"version" | b"v";
}

impl Token {
    /// The keyword that `word` spells, in any case.
    pub(super) fn from_word(word: &str) -> Option<Self> {
        /// No keyword is longer.
        const MAX_LEN: usize = 24;
        /// Setting this bit turns an ASCII letter into lower case, and turns nothing else into a letter.
        const LOWER_CASE_BIT: u8 = 0x20;

        let mut buffer = [0; MAX_LEN];
        let lower_case = buffer.get_mut(..word.len())?;
        for (slot, byte) in lower_case.iter_mut().zip(word.bytes()) {
            let letter = byte | LOWER_CASE_BIT;
            // Keywords consist of letters only, so most other words are rejected within their first few bytes.
            if !letter.is_ascii_lowercase() {
                return None;
            }
            *slot = letter;
        }
        Self::from_lower_case(lower_case)
    }
}

#[cfg(test)]
#[test]
fn both_spellings_of_every_token_are_read_back() {
    for &token in Token::ALL {
        assert_eq!([token.long(), token.short()].map(Token::from_word), [Some(token); 2]);
    }
}
