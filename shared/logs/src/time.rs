//! Times, as logs and spreadsheets write them. A time without a zone is UTC.

use cachefit_model::units::{DAY_SECONDS, MICROS};
use jiff::civil::{Date, DateTime, Time};
use jiff::fmt::temporal::DateTimeParser;
use jiff::tz::Offset;

use crate::number::{digits, mark_shown, plain};
use crate::options::{DateOrder, DecimalMark, TimeUnit};
use crate::record::Skip;
use crate::text::split_once;

/// The end of the year 9998.
const MAX_TIME_US: u64 = 253_370_764_800 * MICROS;
/// 1 January 1970 as a spreadsheet counts days.
const SPREADSHEET_EPOCH_DAYS: u64 = 25_569;
const NOT_A_TIME: &str =
    "the time is not a Unix time or a date from 1970 on, in UTC or with an offset";
const MONTHS: [&[u8; 3]; 12] = [
    b"Jan", b"Feb", b"Mar", b"Apr", b"May", b"Jun", b"Jul", b"Aug", b"Sep", b"Oct", b"Nov", b"Dec",
];

/// What is known of how a table writes its times.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct TimeStyle {
    pub unit: Option<TimeUnit>,
    pub order: Option<DateOrder>,
    pub mark: Option<DecimalMark>,
}

/// Microseconds since the Unix epoch, from a Unix time or a date as a user would type it.
pub fn parse_time(text: &str) -> Option<u64> {
    TimeStyle::default().parse(text.trim().as_bytes()).ok()
}

/// `2026-01-05T10:00:00Z`, from seconds since the Unix epoch.
pub fn format_time(seconds: u64) -> String {
    let time =
        i64::try_from(seconds).ok().and_then(|seconds| jiff::Timestamp::from_second(seconds).ok());
    time.map_or_else(|| seconds.to_string(), |time| time.to_string())
}

fn micros(time: DateTime, offset: Offset) -> Option<u64> {
    u64::try_from(offset.to_timestamp(time).ok()?.as_microsecond()).ok()
}

/// RFC 3339 and its close relatives.
fn iso(text: &[u8]) -> Result<u64, Skip> {
    static PARSER: DateTimeParser = DateTimeParser::new();
    let text = text.strip_suffix(b" UTC").or_else(|| text.strip_suffix(b" GMT")).unwrap_or(text);
    let time = PARSER.parse_pieces(text).ok().and_then(|pieces| {
        let offset = pieces.to_numeric_offset().unwrap_or(Offset::UTC);
        micros(pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight())), offset)
    });
    Ok(time.ok_or(NOT_A_TIME)?)
}

/// `05/Jan/2026:10:00:01 +0000`, as web servers and S3 write it.
#[inline(always)]
fn common_log(text: &[u8]) -> Result<u64, Skip> {
    let parse = || {
        let text: &[u8; 26] = text.try_into().ok()?;
        let two = |at: usize| digits(&text[at..at + 2]).map(|value| value as i8);
        let month = MONTHS.iter().position(|name| name[..] == text[3..6])? as i8 + 1;
        let date = Date::new(digits(&text[7..11])? as i16, month, two(0)?).ok()?;
        let clock = Time::new(two(12)?, two(15)?, two(18)?.min(59), 0).ok()?;
        let [hours, minutes, seconds] =
            [clock.hour(), clock.minute(), clock.second()].map(i64::from);
        let east =
            i64::from(two(22).filter(|&hours| hours < 26)?) * 3600 + i64::from(two(24)?) * 60;
        let local = date.duration_since(Date::constant(1970, 1, 1)).as_secs()
            + hours * 3600
            + minutes * 60
            + seconds;
        let utc = u64::try_from(if text[21] == b'-' { local + east } else { local - east }).ok()?;
        Some(utc * MICROS).filter(|&time| time < MAX_TIME_US)
    };
    Ok(parse().ok_or(NOT_A_TIME)?)
}

/// A number of `unit`s. Without a unit, it is the one that puts the time before the year 5138.
#[inline(always)]
pub(crate) fn numeric(whole: u64, fraction: &[u8], unit: Option<TimeUnit>) -> Result<u64, Skip> {
    let unit = unit.unwrap_or(match whole {
        0..100_000_000_000 => TimeUnit::Seconds,
        100_000_000_000..100_000_000_000_000 => TimeUnit::Milliseconds,
        100_000_000_000_000..100_000_000_000_000_000 => TimeUnit::Microseconds,
        _ => TimeUnit::Nanoseconds,
    });
    let (whole, unit_us) = match unit {
        TimeUnit::Seconds => (whole, MICROS),
        TimeUnit::Milliseconds => (whole, 1000),
        TimeUnit::Microseconds => (whole, 1),
        TimeUnit::Nanoseconds => (whole / 1000, 1),
        TimeUnit::SpreadsheetDays => {
            (whole.checked_sub(SPREADSHEET_EPOCH_DAYS).ok_or(NOT_A_TIME)?, DAY_SECONDS * MICROS)
        }
    };
    let fraction = &fraction[..fraction.len().min(8)];
    let fraction_us =
        digits(fraction).map_or(0, |value| value * unit_us / 10_u64.pow(fraction.len() as u32));
    let time = whole.checked_mul(unit_us).and_then(|time| time.checked_add(fraction_us));
    Ok(time.filter(|&time| time < MAX_TIME_US).ok_or(NOT_A_TIME)?)
}

/// The three numbers of a date such as `3/4/2026`, its separator, and what follows it.
fn date_parts(text: &[u8]) -> Option<([u64; 3], u8, &[u8])> {
    let end = text.iter().position(|byte| matches!(byte, b' ' | b'T' | b',')).unwrap_or(text.len());
    let separator = *text[..end].iter().find(|byte| matches!(byte, b'/' | b'.' | b'-'))?;
    let (first, rest) = split_once(&text[..end], separator)?;
    let (second, third) = split_once(rest, separator)?;
    (second.len() <= 2).then_some(())?;
    Some(([digits(first)?, digits(second)?, digits(third)?], separator, &text[end..]))
}

/// The order that a date shows by having a day above 12.
pub(crate) fn order_shown(text: &[u8]) -> Option<DateOrder> {
    match date_parts(text)?.0 {
        [13..=31, 1..=12, _] => Some(DateOrder::DayFirst),
        [1..=12, 13..=31, _] => Some(DateOrder::MonthFirst),
        _ => None,
    }
}

/// Whether `text` is a time of day alone.
pub(crate) fn is_clock(text: &[u8]) -> bool {
    matches!(text, [_, b':', ..] | [_, _, b':', ..])
}

/// Whether `text` is a date such as `20260314`.
pub(crate) fn is_compact_date(text: &[u8]) -> bool {
    text.len() == 8 && digits(text).is_some_and(|date| (19_700_101..21_000_000).contains(&date))
}

/// The year, month and day of a date whose month is a word, and its clock with any zone:
/// `13 Jan 2026 01:00:00`, `Jan 13, 2026 @ 1:00 AM` or `Tue Jan 13 01:00:00 UTC 2026`.
fn with_month_name(text: &str) -> Option<([u64; 3], String)> {
    let clock_at = text.find(':').map_or(text.len(), |colon| {
        // In `13/Jan/2026:01:00:00` the first colon ends the date.
        let hour = text[..colon].bytes().rev().take_while(u8::is_ascii_digit).count();
        if hour > 2 { colon + 1 } else { colon - hour }
    });
    let (date, mut clock) = text.split_at(clock_at);
    let words = || date.split(|it: char| !it.is_ascii_alphanumeric()).map(str::as_bytes);
    let month = words().find_map(|word| {
        MONTHS
            .iter()
            .position(|name| word.get(..3).is_some_and(|it| it.eq_ignore_ascii_case(*name)))
    })?;
    let mut numbers: Vec<_> = words().filter_map(digits).collect();
    if numbers.len() == 1 {
        let (rest, year) = clock.rsplit_once(' ')?;
        numbers.push(digits(year.as_bytes()).filter(|&year| year >= 1970)?);
        clock = rest;
    }
    let [day, year] = numbers.try_into().ok()?;
    let (day, year) = if day > 31 { (year, day) } else { (day, year) };
    Some(([full_year(year), month as u64 + 1, day], clock.to_owned()))
}

fn full_year(year: u64) -> u64 {
    match year {
        0..70 => year + 2000,
        70..100 => year + 1900,
        _ => year,
    }
}

impl TimeStyle {
    /// `time`, which is on `date` if it is only a clock.
    #[inline(always)]
    pub fn on_day(self, date: &[u8], time: &[u8]) -> Result<u64, Skip> {
        if date.is_empty() { self.parse(time) } else { self.combined(date, time) }
    }

    fn combined(self, date: &[u8], time: &[u8]) -> Result<u64, Skip> {
        if is_clock(time) {
            let day_us = if is_compact_date(date) { iso(date) } else { self.parse(date) }?;
            let clock_us = Self::default().calendar([1970, 1, 2], b'-', time)?;
            // A date may have been given a clock of its own.
            let midnight_us = day_us - day_us % (DAY_SECONDS * MICROS);
            return Ok((midnight_us + clock_us)
                .checked_sub(DAY_SECONDS * MICROS)
                .ok_or(NOT_A_TIME)?);
        }
        match time {
            [_, _, _, _, _, _] if is_compact_date(date) => iso(&[date, b"T", time].concat()),
            [b'0'] | [b'0', b'.' | b',', ..] if self.unit == Some(TimeUnit::SpreadsheetDays) => {
                self.parse(&[date, &time[1..]].concat())
            }
            _ => self.parse(time),
        }
    }

    #[inline(always)]
    pub fn parse(self, text: &[u8]) -> Result<u64, Skip> {
        if text.get(2) == Some(&b'/')
            && let Ok(time) = common_log(text)
        {
            return Ok(time);
        }
        if let Some(whole @ ..10_000_000_000) = digits(text) {
            return numeric(whole, &[], self.unit);
        }
        let point = text.iter().position(|byte| !byte.is_ascii_digit()).unwrap_or(text.len());
        match (digits(&text[..point]), &text[point..]) {
            // As milliseconds these would lie after 2590 or in 1976; they are 20260105100001 or 202601051000.
            (
                Some(19_700_101_000_000..21_000_000_000_000 | 200_001_010_000..210_000_000_000),
                [],
            ) if self.unit.is_none() => iso(&[&text[..8], b"T", &text[8..]].concat()),
            (Some(whole), []) => numeric(whole, &[], self.unit),
            (Some(whole), [b'.', fraction @ ..])
                if self.mark != Some(DecimalMark::Comma)
                    && fraction.iter().all(u8::is_ascii_digit) =>
            {
                numeric(whole, fraction, self.unit)
            }
            _ => self.spelt_out(text),
        }
    }

    fn spelt_out(self, text: &[u8]) -> Result<u64, Skip> {
        if text.get(4) == Some(&b'-')
            && let Ok(time) = iso(text)
        {
            return Ok(time);
        }
        if let Some((parts, separator, clock)) = date_parts(text) {
            return self.calendar(parts, separator, clock);
        }
        let mark = mark_shown(text, false).or(self.mark).unwrap_or(if text.contains(&b',') {
            DecimalMark::Comma
        } else {
            DecimalMark::Point
        });
        if let Some(number) = plain(text, mark)
            && let Ok(value) = number.parse::<f64>()
        {
            return self.decimal(&number, value);
        }
        let text = text.strip_prefix(b"[").and_then(|it| it.strip_suffix(b"]")).unwrap_or(text);
        let email_style = jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(text).ok();
        match email_style.and_then(|time| u64::try_from(time.as_microsecond()).ok()) {
            Some(time) => Ok(time),
            None => match with_month_name(&String::from_utf8_lossy(text)) {
                Some((date, clock)) => self.calendar(date, b'-', clock.as_bytes()),
                None => iso(text),
            },
        }
    }

    fn decimal(self, number: &str, value: f64) -> Result<u64, Skip> {
        let exact = match number.split_once(['e', 'E']) {
            Some((mantissa, _)) if value >= 1e9 && mantissa.len() == 7 && number.contains('E') => {
                return Err(Skip::Fatal(
                    "a spreadsheet has rounded the time to six digits; save that column as a number with all its digits".to_owned(),
                ));
            }
            Some(_) => value.to_string(),
            None => number.to_owned(),
        };
        let (whole, fraction) = exact.split_once('.').unwrap_or((&exact, ""));
        numeric(digits(whole.as_bytes()).ok_or(NOT_A_TIME)?, fraction.as_bytes(), self.unit)
    }

    fn calendar(
        self,
        [first, second, third]: [u64; 3],
        separator: u8,
        clock: &[u8],
    ) -> Result<u64, Skip> {
        let (year, month, day) = match self.order {
            _ if first > 31 => (first, second, third),
            Some(DateOrder::DayFirst) => (third, second, first),
            Some(DateOrder::MonthFirst) => (third, first, second),
            // Nobody writes the month first with dots.
            None if separator == b'.' || first == second || first > 12 => (third, second, first),
            None if second > 12 => (third, first, second),
            None => {
                return Err(Skip::Fatal(format!(
                    "the date {first:02}/{second:02}/{third} could be day first or month first; say which with --date-order dmy or --date-order mdy"
                )));
            }
        };
        let year = full_year(year);
        let clock = String::from_utf8_lossy(clock)
            .to_ascii_uppercase()
            .replace(['\u{202f}', '\u{a0}'], " ");
        let half_day = ["AM", "PM"].iter().position(|half| clock.contains(half));
        let clock = clock
            .replace("AM", "")
            .replace("PM", "")
            .replace("UTC", "")
            .replace("GMT", "")
            .replace(' ', "");
        let clock = clock.trim_start_matches(['T', ',']);
        let (hour, rest) =
            if clock.is_empty() { ("0", "00") } else { clock.split_once(':').ok_or(NOT_A_TIME)? };
        let hour = digits(hour.as_bytes()).ok_or(NOT_A_TIME)?;
        let hour = half_day.map_or(hour, |half| hour % 12 + 12 * half as u64);
        iso(format!("{year:04}-{month:02}-{day:02}T{hour:02}:{rest}").as_bytes())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_instant_in_many_spellings() {
        for text in [
            "1773496801",
            "1773496801.000",
            "1773496801000",
            "1773496801000000",
            "1773496801000000000",
            "1.773496801e9",
            "1,773,496,801",
            "1.773.496.801",
            "1773496801,0",
            "20260314140001",
            "2026-03-14T14:00:01Z",
            "2026-03-14 14:00:01",
            "2026-03-14 14:00:01.000 UTC",
            "2026-03-14T19:30:01+0530",
            "2026-03-14 15:00:01 +01:00",
            "2026/03/14 14:00:01",
            "14.03.2026 14:00:01",
            "14/03/26 14:00:01",
            "3/14/2026, 2:00:01 PM",
            "[14/Mar/2026:07:00:01 -0700]",
            "Sat, 14 Mar 2026 14:00:01 GMT",
            "14 Mar 2026 14:00:01",
            "14-MAR-26 02:00:01 PM",
            "March 14, 2026, 2:00:01 PM",
            "Mar 14, 2026 @ 14:00:01.000",
            "Sat Mar 14 14:00:01 UTC 2026",
            "14/Mar/2026:15:00:01.000 +0100",
            "2026-03-14 14:00:01 +0000 UTC",
        ] {
            assert_eq!(parse_time(text), Some(1_773_496_801 * MICROS), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_date_names_the_option_that_settles_it() {
        let read = |order| TimeStyle { order, ..TimeStyle::default() }.parse(b"03/04/2026");
        assert!(matches!(read(None), Err(Skip::Fatal(why)) if why.contains("--date-order")));
        assert_eq!(read(Some(DateOrder::DayFirst)).ok(), parse_time("2026-04-03"));
        assert_eq!(read(Some(DateOrder::MonthFirst)).ok(), parse_time("2026-03-04"));
    }

    #[test]
    fn fractions_and_spreadsheet_days_are_exact() {
        assert_eq!(parse_time("1695623055.072"), Some(1_695_623_055_072_000));
        let style = TimeStyle { unit: Some(TimeUnit::SpreadsheetDays), ..TimeStyle::default() };
        assert_eq!(style.parse(b"46095.5").ok(), parse_time("2026-03-14T12:00:00Z"));
    }

    #[test]
    fn what_is_no_time_is_refused() {
        for text in [
            "",
            "-1",
            "soon",
            "Mar 14 10:00:00",
            "marker 1 2:é",
            "2026-02-30",
            "1969-12-31",
            "NaN",
            "1e400",
        ] {
            assert_eq!(parse_time(text), None, "{text}");
        }
    }
}
