//! Terraform's regular expressions, which are Go's, on the `regex` crate.
//!
//! The two syntaxes differ in small ways: Go's `\w` is ASCII, `[\w-.]` has a plain dash, and `a**` is an error. So a
//! pattern is rewritten, and a mistake is reported only where Go finds one.

use regex::{Captures, Regex};

use super::{check_bytes, check_elements};
use crate::terraform::failure::{Failure, Result, not_evaluated};
use crate::terraform::types::Type;
use crate::terraform::value::Value;

const MAX_REPEAT: u32 = 1000;
const MAX_PATTERN_BYTES: usize = 64 << 10;
const NAMED_CLASSES: &str =
    "alnum alpha ascii blank cntrl digit graph lower print punct space upper word xdigit";

/// `regex`: the first match.
pub(super) fn first(pattern: &str, text: &str) -> Result<Value> {
    let regex = compile_for_groups(pattern)?;
    let captures = regex.captures(text).ok_or("the pattern does not match")?;
    Ok(captured(&regex, Some(&captures)))
}

/// `regexall`.
pub(super) fn all(pattern: &str, text: &str) -> Result<Value> {
    let regex = compile_for_groups(pattern)?;
    check_elements(
        regex
            .find_iter(text)
            .count()
            .saturating_mul(regex.captures_len()),
    )?;
    let matches = regex
        .captures_iter(text)
        .map(|captures| captured(&regex, Some(&captures)));
    Ok(Value::list(Type::of(&captured(&regex, None)), matches))
}

pub(super) fn replace(text: &str, pattern: &str, new: &str) -> Result<String> {
    let regex = compile(pattern)?;
    let copies = regex.find_iter(text).count().saturating_mul(new.len());
    check_bytes(copies.saturating_add(text.len().saturating_mul(new.matches('$').count())))?;
    Ok(regex.replace_all(text, new).into())
}

/// The whole match, or a list of the groups, or if they have names, an object.
fn captured(regex: &Regex, captures: Option<&Captures>) -> Value {
    let group = |index| {
        captures
            .and_then(|all| all.get(index))
            .map_or(Value::Null(Type::String), |group| group.as_str().into())
    };
    let (names, groups) = (
        Vec::from_iter(regex.capture_names().flatten()),
        (1..regex.captures_len()).map(group),
    );
    match (regex.captures_len(), names.is_empty()) {
        (1, _) => group(0),
        (_, true) => Value::tuple(groups),
        (_, false) => Value::object(names.into_iter().zip(groups)),
    }
}

fn compile_for_groups(pattern: &str) -> Result<Regex> {
    let regex = compile(pattern)?;
    let named = regex.capture_names().flatten().count();
    if named != 0 && named != regex.captures_len() - 1 {
        return Err("the pattern has groups with names and groups without".into());
    }
    Ok(regex)
}

fn compile(pattern: &str) -> Result<Regex> {
    if pattern.len() > MAX_PATTERN_BYTES {
        return not_evaluated("so long a pattern");
    }
    let translator = Translator {
        rest: pattern,
        out: String::new(),
    };
    let translated = translator
        .pattern()
        .map_err(|failure| failure.at("the pattern is not valid"))?;
    Regex::new(&translated).or_else(|_| not_evaluated("this pattern"))
}

struct Translator<'a> {
    rest: &'a str,
    out: String,
}

/// What came last, which decides whether a `*` may follow.
#[derive(Clone, Copy, PartialEq)]
enum Last {
    Nothing,
    Atom,
    Repetition,
}

impl Translator<'_> {
    fn take(&mut self) -> Option<char> {
        let mut characters = self.rest.chars();
        let first = characters.next();
        self.rest = characters.as_str();
        first
    }

    /// Skips the prefix if it comes next.
    fn skip(&mut self, prefix: &str) -> bool {
        self.rest
            .strip_prefix(prefix)
            .map(|rest| self.rest = rest)
            .is_some()
    }

    fn copy(&mut self, prefix: &str) {
        if self.skip(prefix) {
            self.out.push_str(prefix);
        }
    }

    fn literal(&mut self, character: char) {
        self.out
            .push_str(&format!(r"\x{{{:X}}}", u32::from(character)));
    }

    fn pattern(mut self) -> Result<String> {
        let (mut last, mut depth) = (Last::Nothing, 0_usize);
        while let Some(character) = self.take() {
            let repetition = match character {
                '*' | '+' | '?' => Some(character.to_string()),
                '{' => self.count()?,
                _ => None,
            };
            if let Some(repetition) = repetition {
                if last != Last::Atom {
                    return Err(format!("{repetition} follows nothing that it can repeat").into());
                }
                self.out.push_str(&repetition);
                self.copy("?");
                last = Last::Repetition;
                continue;
            }
            last = match character {
                '(' if !self.group()? => {
                    if last == Last::Nothing {
                        last
                    } else {
                        Last::Atom
                    }
                }
                '(' => {
                    depth += 1;
                    Last::Nothing
                }
                '|' => {
                    self.out.push('|');
                    Last::Nothing
                }
                _ => {
                    if character == ')' {
                        depth = depth.checked_sub(1).ok_or("a ) has no (")?;
                    }
                    self.atom(character)?;
                    Last::Atom
                }
            };
        }
        if depth > 0 {
            return Err("a ( has no )".into());
        }
        Ok(self.out)
    }

    fn atom(&mut self, character: char) -> Result<()> {
        match character {
            ')' | '^' | '$' | '.' => self.out.push(character),
            '[' => self.class()?,
            '\\' if self.skip("A") => self.out.push_str(r"\A"),
            '\\' if self.skip("z") => self.out.push_str(r"\z"),
            '\\' if self.skip("b") => self.out.push_str(r"(?-u:\b)"),
            '\\' if self.skip("B") => self.out.push_str(r"(?-u:\B)"),
            '\\' if self.skip("Q") => {
                let (quoted, after) = self.rest.split_once(r"\E").unwrap_or((self.rest, ""));
                quoted.chars().for_each(|character| self.literal(character));
                self.rest = after;
            }
            '\\' if self.escaped_class()? => {}
            '\\' => {
                let character = self.escaped_character()?;
                self.literal(character);
            }
            _ => self.literal(character),
        }
        Ok(())
    }

    /// After a `{`: the whole repetition, or `None` if the brace is a plain character.
    fn count(&mut self) -> Result<Option<String>> {
        let is_number = |text: &str| {
            !text.is_empty()
                && text.bytes().all(|byte| byte.is_ascii_digit())
                && (text == "0" || !text.starts_with('0'))
        };
        let length = self
            .rest
            .find(|c: char| !c.is_ascii_digit() && c != ',')
            .unwrap_or(0);
        let (inside, after) = self.rest.split_at(length);
        let (least, most) = inside.split_once(',').unwrap_or((inside, ""));
        let most = if most.is_empty() { least } else { most };
        let Some(after) = after
            .strip_prefix('}')
            .filter(|_| is_number(least) && is_number(most))
        else {
            return Ok(None);
        };
        let [least, most] = [least, most].map(|number| number.parse().unwrap_or(u32::MAX));
        if least > most || most > MAX_REPEAT {
            return Err(format!("{{{inside}}} is not a count up to {MAX_REPEAT}").into());
        }
        self.rest = after;
        Ok(Some(format!("{{{inside}}}")))
    }

    /// After a `(`. False if it only sets flags, and opens no group.
    fn group(&mut self) -> Result<bool> {
        if !self.skip("?") {
            self.out.push('(');
            return Ok(true);
        }
        let is_named = self.skip("P<") || self.skip("<");
        let is_allowed = |c: char| {
            if is_named {
                c.is_ascii_alphanumeric() || c == '_'
            } else {
                "imsU-".contains(c)
            }
        };
        let (word, after) = self.rest.split_at(
            self.rest
                .find(|c| !is_allowed(c))
                .unwrap_or(self.rest.len()),
        );
        self.rest = after;
        match self.take() {
            Some('>') if is_named && !word.is_empty() => self.out.push_str(&format!("(?P<{word}>")),
            Some(end @ (':' | ')')) if !is_named => {
                self.out.push_str(&format!("(?{word}{end}"));
                return Ok(end == ':');
            }
            _ => return Err("Terraform has no such kind of group".into()),
        }
        Ok(true)
    }

    /// After a `[`.
    fn class(&mut self) -> Result<()> {
        self.out.push('[');
        self.copy("^");
        let mut is_first = true;
        while std::mem::take(&mut is_first) || !self.skip("]") {
            if let Some((name, after)) = self
                .rest
                .strip_prefix("[:")
                .and_then(|rest| rest.split_once(":]"))
            {
                if !NAMED_CLASSES
                    .split(' ')
                    .any(|known| known == name.strip_prefix('^').unwrap_or(name))
                {
                    return Err(format!("there is no class [:{name}:]").into());
                }
                self.out.push_str(&format!("[:{name}:]"));
                self.rest = after;
                continue;
            }
            let before = self.rest;
            if self.skip("\\") && self.escaped_class()? {
                continue;
            }
            self.rest = before;
            let low = self.class_character()?;
            self.literal(low);
            if !self.rest.starts_with("-]") && self.skip("-") {
                let high = Some(self.class_character()?).filter(|high| *high >= low);
                self.out.push('-');
                self.literal(high.ok_or("a range ends before it starts")?);
            }
        }
        self.out.push(']');
        Ok(())
    }

    fn class_character(&mut self) -> Result<char> {
        match self.take().ok_or("a [ has no ]")? {
            '\\' => self.escaped_character(),
            character => Ok(character),
        }
    }

    /// After a backslash. False, with nothing taken, if no class such as `\d` or `\pL` follows.
    fn escaped_class(&mut self) -> Result<bool> {
        let Some(letter) = self
            .rest
            .chars()
            .next()
            .filter(|letter| "dDsSwWpP".contains(*letter))
        else {
            return Ok(false);
        };
        self.take();
        let negation = if letter.is_uppercase() { "^" } else { "" };
        let members = match letter.to_ascii_lowercase() {
            'd' => "0-9".to_owned(),
            's' => r"\t\n\f\r ".to_owned(),
            'w' => "0-9A-Za-z_".to_owned(),
            _ => self.unicode_class()?,
        };
        self.out.push_str(&format!("[{negation}{members}]"));
        Ok(true)
    }

    fn unicode_class(&mut self) -> Result<String> {
        let name = if self.skip("{") {
            let (name, after) = self.rest.split_once('}').ok_or(r"a \p{ has no }")?;
            self.rest = after;
            name.to_owned()
        } else {
            String::from_iter(self.take())
        };
        Ok(match name.strip_prefix('^') {
            Some(name) => format!(r"\P{{{name}}}"),
            None => format!(r"\p{{{name}}}"),
        })
    }

    /// After a backslash.
    fn escaped_character(&mut self) -> Result<char> {
        let invalid = || Failure::from("Terraform has no such escape");
        let octal = self
            .rest
            .bytes()
            .take(3)
            .take_while(|byte| (b'0'..=b'7').contains(byte))
            .count();
        let (base, digits, after) = if octal > 1 || self.rest.starts_with('0') {
            (8, &self.rest[..octal], &self.rest[octal..])
        } else if self.skip("x{") {
            let (digits, after) = self.rest.split_once('}').ok_or_else(invalid)?;
            (16, digits, after)
        } else if self.skip("x") {
            let (digits, after) = self.rest.split_at_checked(2).ok_or_else(invalid)?;
            (16, digits, after)
        } else {
            return match self.take().ok_or_else(invalid)? {
                'a' => Ok('\x07'),
                'f' => Ok('\x0C'),
                'n' => Ok('\n'),
                'r' => Ok('\r'),
                't' => Ok('\t'),
                'v' => Ok('\x0B'),
                other if other.is_ascii() && !other.is_ascii_alphanumeric() => Ok(other),
                _ => Err(invalid()),
            };
        };
        self.rest = after;
        match u32::from_str_radix(digits, base)
            .ok()
            .filter(|_| !digits.starts_with('+'))
        {
            Some(0xD800..=0xDFFF) => not_evaluated("half of a surrogate pair"),
            code => code.and_then(char::from_u32).ok_or_else(invalid),
        }
    }
}
