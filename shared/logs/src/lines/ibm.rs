//! IBM's object-store traces (SNIA IOTTA): `milliseconds operation id [size [first last]]`.

use crate::names::Names;
use crate::number::digits;
use crate::options::TimeUnit;
use crate::record::{Action, Reason, Sink, Skip};
use crate::time;
use crate::vocabulary::operation::Operation;
use crate::vocabulary::s3::operation;

const NOT_IBM: &str = "not `milliseconds operation id size [first last]`";

pub(super) fn parse(line: &[u8], sink: &mut Sink<'_>) -> Result<(), Skip> {
    let mut fields = line.split(|&byte| byte == b' ').filter(|field| !field.is_empty());
    let time_ms = fields.next().and_then(digits).ok_or(NOT_IBM)?;
    let operation = fields.next().and_then(operation).ok_or(NOT_IBM)?;
    let key = fields.next().ok_or(NOT_IBM)?;
    let mut number = || fields.next().map(|field| digits(field).ok_or(NOT_IBM)).transpose();
    let action = match (operation, number()?, number()?, number()?) {
        (Operation::Other(reason), ..) => return Err(reason.into()),
        (Operation::Head, ..) => return Err(Reason::Head.into()),
        (Operation::Get, Some(size), None, _) => Action::whole(size),
        (Operation::Get, Some(size), Some(first), Some(last)) if first <= last + 1 => {
            Action::get(Some(size), Some(first), (last + 1).min(size).saturating_sub(first))
        }
        (Operation::Get, ..) => return Err(NOT_IBM.into()),
        (Operation::Put, size, ..) => Action::written(size),
        (Operation::Delete, ..) => Action::Delete,
        (Operation::Replace, ..) => Action::Invalidate,
    };
    sink.request(
        time::numeric(time_ms, &[], Some(TimeUnit::Milliseconds))?,
        action,
        &Names { key, ..Names::default() },
    )
}
