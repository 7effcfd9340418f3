//! Terraform's numbers: binary floating point with 512 bits, or fewer for the results of some functions.
//!
//! Decimal arithmetic would agree on `ceil(100 * 1.1)`, but not on every such product, and a limit that is off by one
//! is wrong. So each operation is done on exact fractions, and its result is rounded as Terraform rounds it.

use std::cmp::Ordering;
use std::fmt;
use std::rc::Rc;

use num_bigint::BigInt;
use num_rational::BigRational;
use num_traits::{Pow, Signed, ToPrimitive, Zero};

use super::failure::{Result, not_evaluated};

/// The precision, in bits, of a number that was written down; of a count or an index; and of `pow` and `log`.
const WRITTEN: u64 = 512;
const COUNTED: u64 = 64;
const DOUBLE: u64 = 53;
/// The most bits of a numerator or a denominator, which bounds the time of each operation.
const MAX_BITS: u64 = 4096;
/// Enough decimal digits to tell any two numbers apart.
const MAX_DIGITS: i64 = 160;

#[derive(Clone, Debug)]
pub(super) struct Number {
    value: Rc<BigRational>,
    precision: u64,
    /// Zero has a sign too, which shows when it becomes text.
    is_negative: bool,
}

/// The magnitude `0.DIGITS` times ten to the power `point`. The digits end in no zero, so zero has none.
pub(super) struct Decimal {
    pub(super) digits: String,
    pub(super) point: i64,
}

impl Number {
    /// The nearest number of that precision. `is_negative` matters only if it is zero.
    fn rounded(exact: BigRational, precision: u64, is_negative: bool) -> Result<Number> {
        let value = round_to_bits(exact, precision);
        if value.numer().bits().max(value.denom().bits()) > MAX_BITS {
            return not_evaluated("numbers so large or so small");
        }
        Ok(Number {
            is_negative: value.is_negative() || value.is_zero() && is_negative,
            value: Rc::new(value),
            precision,
        })
    }

    pub(super) fn counted(integer: impl Into<BigInt>) -> Result<Number> {
        let integer = integer.into();
        let precision = integer.bits().max(COUNTED);
        Number::rounded(integer.into(), precision, false)
    }

    pub(super) fn from_index(index: usize) -> Number {
        Number {
            value: Rc::new(BigInt::from(index).into()),
            precision: COUNTED,
            is_negative: false,
        }
    }

    pub(super) fn from_double(double: f64) -> Result<Number> {
        match BigRational::from_float(double) {
            Some(exact) => Number::rounded(exact, DOUBLE, double.is_sign_negative()),
            None if double.is_nan() => Err("the result is not a number".into()),
            None => not_evaluated("infinite numbers"),
        }
    }

    pub(super) fn parse(text: &str) -> Result<Number> {
        let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
        let (mantissa, exponent) = unsigned
            .split_once(['e', 'E', 'p', 'P'])
            .unwrap_or((unsigned, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let digits = [whole, fraction].concat();
        let are_digits =
            |text: &str| !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit());
        if ["Inf", "inf"].contains(&unsigned) {
            return not_evaluated("infinite numbers");
        }
        if !are_digits(&digits)
            || !are_digits(exponent.strip_prefix(['+', '-']).unwrap_or(exponent))
        {
            return Err("expected a number, found other text".into());
        }
        let exponent = exponent
            .parse::<i16>()
            .ok()
            .filter(|exponent| exponent.unsigned_abs() <= 1000);
        let (Some(exponent), ..=1000) = (exponent, digits.len()) else {
            return not_evaluated("numbers so large or so small");
        };
        let base = if unsigned.contains(['p', 'P']) { 2 } else { 10 };
        let mut exact = BigRational::from(digits.parse::<BigInt>().unwrap_or_default());
        if exponent != 0 || !fraction.is_empty() {
            exact *= power(base, exponent.into()) / power(10, fraction.len() as i64);
        }
        let is_negative = text.starts_with('-');
        Number::rounded(
            if is_negative { -exact } else { exact },
            WRITTEN,
            is_negative,
        )
    }

    pub(super) fn is_negative(&self) -> bool {
        self.is_negative
    }

    pub(super) fn is_zero(&self) -> bool {
        self.value.is_zero()
    }

    pub(super) fn to_integer(&self) -> Result<BigInt> {
        if !self.value.is_integer() {
            return Err(format!("expected a whole number, found {self}").into());
        }
        Ok(self.value.to_integer())
    }

    pub(super) fn to_double(&self) -> f64 {
        let magnitude = self.value.abs().to_f64().unwrap_or(f64::INFINITY);
        if self.is_negative {
            -magnitude
        } else {
            magnitude
        }
    }

    pub(super) fn negated(&self) -> Number {
        Number {
            value: Rc::new(-&*self.value),
            precision: self.precision,
            is_negative: !self.is_negative,
        }
    }

    pub(super) fn ceil(&self) -> Result<Number> {
        Number::rounded(self.value.ceil(), self.precision, false)
    }

    pub(super) fn floor(&self) -> Result<Number> {
        Number::rounded(self.value.floor(), self.precision, false)
    }

    pub(super) fn plus(&self, other: &Number) -> Result<Number> {
        let precision = self.precision.max(other.precision);
        Number::rounded(
            &*self.value + &*other.value,
            precision,
            self.is_negative && other.is_negative,
        )
    }

    /// The product has as much precision as it needs, up to that of a written number.
    pub(super) fn times(&self, other: &Number) -> Result<Number> {
        let exact = &*self.value * &*other.value;
        let mut product = Number::rounded(exact, WRITTEN, self.is_negative != other.is_negative)?;
        let numerator = product.value.numer();
        let needed = numerator.bits() - numerator.trailing_zeros().unwrap_or(0);
        product.precision = needed.max(self.precision).max(other.precision);
        Ok(product)
    }

    pub(super) fn divided_by(&self, other: &Number) -> Result<Number> {
        match (self.is_zero(), other.is_zero()) {
            (true, true) => Err("zero cannot be divided by zero".into()),
            (false, true) => not_evaluated("a division by zero"),
            _ => Number::rounded(
                &*self.value / &*other.value,
                self.precision.max(other.precision),
                self.is_negative != other.is_negative,
            ),
        }
    }

    /// Each step is rounded to this number's precision.
    pub(super) fn remainder(&self, other: &Number) -> Result<Number> {
        if other.is_zero() {
            return Ok(self.clone());
        }
        let times = round_to_bits(self.divided_by(other)?.value.trunc(), self.precision);
        let is_negative = self.is_negative && times.is_zero() && !other.is_negative;
        let taken = round_to_bits(times * &*other.value, self.precision);
        Number::rounded(&*self.value - taken, self.precision, is_negative)
    }

    /// Terraform's `==`: fractions of different precisions are equal if they print alike.
    pub(super) fn equals(&self, other: &Number) -> bool {
        let are_fractions = !self.value.is_integer() && !other.value.is_integer();
        if are_fractions && self.precision != other.precision {
            return self.to_string() == other.to_string();
        }
        self.value == other.value
    }

    pub(super) fn compare(&self, other: &Number) -> Ordering {
        self.value.cmp(&other.value)
    }

    /// The magnitude, rounded to this many digits after the decimal point.
    pub(super) fn with_places(&self, places: i64) -> Decimal {
        let digits = round_half_even(self.value.abs() * power(10, places)).to_string();
        let significant = digits.trim_end_matches('0');
        Decimal {
            point: if significant.is_empty() {
                0
            } else {
                digits.len() as i64 - places
            },
            digits: significant.to_owned(),
        }
    }

    /// The magnitude, rounded to this many significant digits.
    pub(super) fn with_digits(&self, digits: i64) -> Decimal {
        self.with_places(digits - self.point())
    }

    /// The magnitude, with the fewest digits that would be read back as this number.
    pub(super) fn shortest(&self) -> Decimal {
        if self.value.is_integer() && self.value.numer().bits() <= self.precision {
            return self.with_places(0);
        }
        let (magnitude, point) = (self.value.abs(), self.point());
        let is_too_few = |digits: &i64| {
            let scale = power(10, digits - point);
            let near = BigRational::from(round_half_even(&magnitude * &scale)) / scale;
            round_to_bits(near, self.precision) != magnitude
        };
        let too_few = Vec::from_iter(1..MAX_DIGITS).partition_point(is_too_few);
        self.with_places(too_few as i64 + 1 - point)
    }

    /// As [`Decimal::point`], before any rounding.
    fn point(&self) -> i64 {
        let length = |integer: &BigInt| integer.magnitude().to_string().len() as i64;
        let point = length(self.value.numer()) - length(self.value.denom());
        point + i64::from(self.value.abs() >= power(10, point))
    }
}

impl Decimal {
    /// With this many digits after the decimal point, and no exponent.
    pub(super) fn fixed(&self, places: i64) -> String {
        let digit = |index: i64| {
            let byte = usize::try_from(index)
                .ok()
                .and_then(|index| self.digits.as_bytes().get(index));
            byte.map_or('0', |byte| char::from(*byte))
        };
        let mut text: String = (0..self.point).map(digit).collect();
        if text.is_empty() {
            text.push('0');
        }
        if places > 0 {
            text.push('.');
            text.extend((self.point..self.point + places).map(digit));
        }
        text
    }

    /// How many of its digits are after the decimal point.
    pub(super) fn places(&self) -> i64 {
        (self.digits.len() as i64 - self.point).max(0)
    }
}

impl fmt::Display for Number {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let (sign, decimal) = (if self.is_negative { "-" } else { "" }, self.shortest());
        write!(f, "{sign}{}", decimal.fixed(decimal.places()))
    }
}

fn power(base: u8, exponent: i64) -> BigRational {
    let magnitude = BigRational::from(BigInt::from(base).pow(exponent.unsigned_abs()));
    if exponent < 0 {
        magnitude.recip()
    } else {
        magnitude
    }
}

fn round_half_even(value: BigRational) -> BigInt {
    let (numerator, denominator) = value.into_raw();
    let (sign, whole) = (numerator.signum(), &numerator / &denominator);
    let twice_the_rest = (numerator - &whole * &denominator).abs() * 2_u8;
    match twice_the_rest.cmp(&denominator) {
        Ordering::Less => whole,
        Ordering::Equal if !whole.bit(0) => whole,
        _ => whole + sign,
    }
}

fn round_to_bits(value: BigRational, bits: u64) -> BigRational {
    let (numerator, denominator) = (value.numer(), value.denom());
    if numerator.bits() <= bits && denominator.magnitude().count_ones() == 1 {
        return value;
    }
    let estimate = numerator.bits() as i64 - denominator.bits() as i64;
    let whole_bits = estimate + i64::from(value.abs() >= power(2, estimate));
    let scale = power(2, bits as i64 - whole_bits);
    BigRational::from(round_half_even(value * &scale)) / scale
}
