//! Maps an IAM to rows of the operator's priority table, and so to a call class.

use bluelight_fastpath::{CallClass, Priority};

use crate::drill::isup::{Body, Category, Iam, IepsLevel, Message, MlppLevel};
use crate::priority::PriorityTable;

const EMERGENCY_NUMBERS: [&str; 2] = ["112", "911"];
/// The row for a call to an emergency number that has no row of its own.
const EMERGENCY_ROW: &str = "sos";

/// The row of the priority table that applies to a call.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim {
    /// The row's name, such as `ieps.2`. `None` for an ordinary call.
    pub name: Option<String>,
    /// The class that the row gives.
    pub class: CallClass,
}

impl Claim {
    const NONE: Self = Self { name: None, class: CallClass::Routine(Priority::LOWEST) };

    /// The best claim that `message` makes, with its IEPS level taken as it is. A message that is no IAM makes none.
    pub fn of(message: &Message, table: &PriorityTable) -> Self {
        let Body::Iam(iam) = &message.body else { return Self::NONE };
        let ieps_level = message.ieps_information().map(|information| information.level);
        let precedence_row = message.precedence().map(|precedence| mlpp_row(precedence.level));
        Self::best(iam, ieps_level, precedence_row, table)
    }

    /// The best of the rows for the precedence, the called number and the category. Of equals, the last wins.
    pub(super) fn best(
        iam: &Iam,
        ieps_level: Option<IepsLevel>,
        precedence_row: Option<String>,
        table: &PriorityTable,
    ) -> Self {
        // The level counts only if the category says IEPS (Q.1902.4 clause 8.23.2).
        let caller_row = match ieps_level {
            Some(level) if is_ieps(iam, table) => format!("ieps.{}", level.get()),
            _ if iam.category == Category::IEPS => "ieps.default".into(),
            _ => category_row(iam),
        };
        let rows = precedence_row.into_iter().chain([called_row(iam, table), caller_row]);
        let claims = rows.filter_map(|row| Some(Self { class: table.class(&row)?, name: Some(row) }));
        claims.max_by_key(|claim| claim.class).unwrap_or(Self::NONE)
    }
}

/// Whether the category is IEPS, or a national one that the operator has made ETS (Q.1902.4 clause 7.2.4.3 c).
pub(super) fn is_ieps(iam: &Iam, table: &PriorityTable) -> bool {
    iam.category == Category::IEPS || matches!(table.class(&category_row(iam)), Some(CallClass::Ets(_)))
}

/// Whether it calls the emergency services, whatever class the operator gives such calls.
pub(super) fn is_emergency(iam: &Iam, table: &PriorityTable) -> bool {
    let called = called_row(iam, table);
    let gives_emergency = |row: &str| table.class(row) == Some(CallClass::Emergency);
    called == EMERGENCY_ROW || gives_emergency(&called) || gives_emergency(&category_row(iam))
}

pub(super) fn mlpp_row(level: MlppLevel) -> String {
    format!("mlpp.{}", level.name())
}

fn category_row(iam: &Iam) -> String {
    format!("cpc.{}", iam.category.0)
}

fn called_row(iam: &Iam, table: &PriorityTable) -> String {
    // The signal `F` only marks the end of the number.
    let number = iam.called.digits().trim_end_matches('F');
    let row = format!("called.{number}");
    if table.class(&row).is_none() && EMERGENCY_NUMBERS.contains(&number) { EMERGENCY_ROW.into() } else { row }
}
