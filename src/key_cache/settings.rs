//! The tunable values of a cache, and their text form.

use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// A value that can be changed while a cache runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Setting {
    /// 1 lets a background thread write dirty blocks; 0 leaves them to callers.
    WriteBehind,
    /// The dirty share of the cache above which that thread starts writing.
    DirtyBackgroundPercent,
    /// The dirty share above which writers must write some blocks themselves.
    DirtyLimitPercent,
    /// A dirty set no larger than this is exempt from both shares.
    DirtySmallBytes,
    /// How long a block may stay dirty before the background thread writes it.
    DirtyMaxAgeMs,
    /// The length, in blocks, past which a sequential run of misses is a scan.
    ScanThreshold,
    /// The most files that a checkpoint or a resize writes at once.
    FlushThreads,
    /// MariaDB's `key_cache_division_limit`: the most that blocks on probation
    /// may take, in percent of half the cache.
    DivisionLimit,
    /// MariaDB's `key_cache_age_threshold`: the higher, the sooner an evicted
    /// block must return if it is to displace a protected one.
    AgeThreshold,
}

struct Definition {
    setting: Setting,
    name: &'static str,
    default: u64,
    range: RangeInclusive<u64>,
}

const fn define(
    setting: Setting,
    name: &'static str,
    default: u64,
    range: RangeInclusive<u64>,
) -> Definition {
    Definition { setting, name, default, range }
}

/// In the order of [`Setting`].
static DEFINITIONS: [Definition; 9] = [
    define(Setting::WriteBehind, "write_behind", 1, 0..=1),
    define(Setting::DirtyBackgroundPercent, "dirty_background_percent", 50, 0..=100),
    define(Setting::DirtyLimitPercent, "dirty_limit_percent", 85, 1..=100),
    define(Setting::DirtySmallBytes, "dirty_small_bytes", 1 << 20, 0..=1 << 40),
    define(Setting::DirtyMaxAgeMs, "dirty_max_age_ms", 10_000, 4..=86_400_000),
    define(Setting::ScanThreshold, "scan_threshold", 32, 1..=65_535),
    define(Setting::FlushThreads, "flush_threads", 4, 1..=64),
    define(Setting::DivisionLimit, "division_limit", 100, 1..=100),
    define(Setting::AgeThreshold, "age_threshold", 300, 100..=u32::MAX as u64),
];

/// Why a setting was refused.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum SettingError {
    /// No setting has this name.
    #[error("unknown setting \"{0}\"")]
    UnknownName(String),
    /// The value is not a number in the setting's range.
    #[error("bad value \"{value}\" for {}: expected a whole number from {} to {}", .setting.name(), .setting.range().start(), .setting.range().end())]
    BadValue {
        /// The setting that it was meant for.
        setting: Setting,
        /// The value as given.
        value: String,
    },
}

/// Enough of a caller's text to recognise it by, on one line.
fn excerpt(text: &str) -> String {
    text.chars().take(64).flat_map(char::escape_debug).collect()
}

impl Setting {
    fn definition(self) -> &'static Definition {
        &DEFINITIONS[self as usize]
    }

    /// The name used in text.
    pub fn name(self) -> &'static str {
        self.definition().name
    }

    /// The values allowed.
    pub fn range(self) -> RangeInclusive<u64> {
        self.definition().range.clone()
    }

    fn parse_value(self, text: &str) -> Result<u64, SettingError> {
        let suffixes = [(['k', 'K'], 10), (['m', 'M'], 20), (['g', 'G'], 30)];
        let scaled =
            suffixes.iter().find_map(|(unit, shift)| Some((text.strip_suffix(*unit)?, *shift)));
        let (digits, shift) = scaled.filter(|_| self == Self::DirtySmallBytes).unwrap_or((text, 0));
        let value = digits.parse::<u64>().ok().and_then(|number| number.checked_mul(1 << shift));
        value
            .filter(|value| self.range().contains(value))
            .ok_or_else(|| SettingError::BadValue { setting: self, value: excerpt(text) })
    }
}

impl FromStr for Setting {
    type Err = SettingError;

    fn from_str(name: &str) -> Result<Self, SettingError> {
        let found =
            DEFINITIONS.iter().find(|definition| definition.name.eq_ignore_ascii_case(name));
        found
            .map(|definition| definition.setting)
            .ok_or_else(|| SettingError::UnknownName(excerpt(name)))
    }
}

/// A value for every [`Setting`]. Relaxed throughout: each stands alone.
pub struct Settings([AtomicU64; DEFINITIONS.len()]);

impl Default for Settings {
    fn default() -> Self {
        Self(std::array::from_fn(|index| AtomicU64::new(DEFINITIONS[index].default)))
    }
}

impl Clone for Settings {
    fn clone(&self) -> Self {
        Self(std::array::from_fn(|index| AtomicU64::new(self.0[index].load(Relaxed))))
    }
}

impl Settings {
    /// The current value.
    #[inline]
    pub fn get(&self, setting: Setting) -> u64 {
        self.0[setting as usize].load(Relaxed)
    }

    /// Sets the value in range that is nearest to `value`.
    pub(crate) fn set_nearest(&self, setting: Setting, value: u64) {
        let range = setting.range();
        self.0[setting as usize].store(value.clamp(*range.start(), *range.end()), Relaxed);
    }

    /// Applies text such as `"write_behind=0, dirty_small_bytes=4M"`: all of
    /// it, or on an error none.
    pub fn apply(&self, text: &str) -> Result<(), SettingError> {
        let items = text.split(',').map(str::trim).filter(|item| !item.is_empty());
        let mut changes = items.map(|item| {
            let (name, value) = item.split_once('=').unwrap_or((item, ""));
            let setting: Setting = name.trim().parse()?;
            Ok((setting, setting.parse_value(value.trim())?))
        });
        changes.clone().try_for_each(|change| change.map(drop))?;
        changes
            .try_for_each(|change| change.map(|(setting, value)| self.set_nearest(setting, value)))
    }
}

#[cfg(all(test, not(any(penstock_loom, penstock_shuttle))))]
mod tests {
    use super::*;

    #[test]
    fn every_setting_is_found_by_its_name_and_starts_in_range() {
        for definition in &DEFINITIONS {
            assert_eq!(definition.setting.name().parse(), Ok(definition.setting));
            assert_eq!(definition.setting.name(), definition.name);
            assert!(definition.range.contains(&Settings::default().get(definition.setting)));
        }
    }

    #[test]
    fn text_may_have_spaces_capitals_and_size_units() {
        let settings = Settings::default();
        settings.apply(" Write_Behind = 0 ,dirty_small_bytes=4M,\r\n").unwrap();
        assert_eq!(settings.get(Setting::WriteBehind), 0);
        assert_eq!(settings.get(Setting::DirtySmallBytes), 4 << 20);
    }

    #[test]
    fn an_error_names_its_cause_and_changes_nothing() {
        let settings = Settings::default();
        let message = |text| settings.apply(text).unwrap_err().to_string();
        assert_eq!(message("write_behind=0,colour=red"), "unknown setting \"colour\"");
        assert_eq!(
            message("write_behind=0,flush_threads=65"),
            "bad value \"65\" for flush_threads: expected a whole number from 1 to 64"
        );
        assert!(message("dirty_max_age_ms=5m").contains("\"5m\" for dirty_max_age_ms"));
        assert!(message("write_behind").contains("for write_behind"));
        assert_eq!(settings.get(Setting::WriteBehind), 1);
    }
}
