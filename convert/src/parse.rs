//! Parses JSON and YAML, with limits on nesting and on the size that YAML aliases expand to.

use std::cell::{Cell, RefCell};
use std::fmt;

use anyhow::{Result, anyhow, bail};
use serde::de::{self, DeserializeSeed, VariantAccess};
use serde_json::{Map, Value, json};

const MAX_DEPTH: usize = 120;
/// What aliases may add to a file, in bytes of memory.
const MAX_EXPANSION: usize = 32 << 20;
const BYTES_PER_VALUE: usize = 32;

pub(crate) struct Parsed {
    /// A file may hold several, as when replies are appended to it.
    pub documents: Vec<Value>,
    /// Members that one object has twice. The last counts, as it does in CloudFormation.
    pub repeated: Vec<String>,
    pub is_json: bool,
}

pub(crate) fn parse(text: &str) -> Result<Parsed> {
    for (start, what) in [
        ("//", "a comment"),
        ("/*", "a comment"),
        ("```", "a Markdown fence"),
    ] {
        if text.trim_start().starts_with(start) {
            bail!("it starts with {what}, {start}, which neither JSON nor YAML has; remove that");
        }
    }
    if !text.trim_start().starts_with(['{', '[']) {
        return read(text, false);
    }
    // YAML's flow style begins like JSON, but JSON with a mistake must not be read as YAML.
    // So YAML is tried only if the first key has no quotes.
    read(text, true).or_else(|error| {
        let first_word = text.trim_start_matches(|c: char| c.is_whitespace() || "{[".contains(c));
        if first_word.starts_with(char::is_alphabetic) {
            read(text, false).map_err(|_| error)
        } else {
            Err(error)
        }
    })
}

fn read(text: &str, is_json: bool) -> Result<Parsed> {
    let state = State {
        budget: Cell::new(MAX_EXPANSION + text.len() * BYTES_PER_VALUE),
        repeated: RefCell::default(),
    };
    let reader = Reader {
        state: &state,
        depth: 0,
    };
    let mut documents = Vec::new();
    if is_json {
        let mut json = serde_json::Deserializer::from_str(text);
        while json.end().is_err() {
            let document = reader.deserialize(&mut json);
            documents.push(document.map_err(|error| anyhow!("not valid JSON: {error}"))?);
        }
    } else {
        refuse_deep_brackets(text)?;
        for yaml in serde_norway::Deserializer::from_str(text) {
            let document = reader.deserialize(yaml);
            documents.push(document.map_err(|error| anyhow!("not valid YAML: {error}"))?);
        }
    }
    documents.retain(|document| !document.is_null());
    Ok(Parsed {
        documents,
        repeated: state.repeated.into_inner(),
        is_json,
    })
}

/// The YAML scanner takes time quadratic in the number of open brackets, before `Reader` can refuse them.
/// The limit here is generous because brackets inside strings are counted too.
fn refuse_deep_brackets(text: &str) -> Result<()> {
    let mut depth = 0_usize;
    for byte in text.bytes() {
        match byte {
            b'[' | b'{' => depth += 1,
            b']' | b'}' => depth = depth.saturating_sub(1),
            _ => {}
        }
        if depth > 20 * MAX_DEPTH {
            bail!("nested more than {MAX_DEPTH} levels deep");
        }
    }
    Ok(())
}

struct State {
    /// How many more bytes the parsed values may take.
    budget: Cell<usize>,
    repeated: RefCell<Vec<String>>,
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    state: &'a State,
    depth: usize,
}

impl Reader<'_> {
    fn charge<E: de::Error>(self, bytes: usize) -> Result<(), E> {
        let left = self.state.budget.get().checked_sub(bytes).ok_or_else(|| {
            E::custom(format!(
                "aliases expand to more than {} MiB",
                MAX_EXPANSION >> 20
            ))
        })?;
        self.state.budget.set(left);
        Ok(())
    }

    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format!(
                "nested more than {MAX_DEPTH} levels deep"
            )));
        }
        Ok(Reader {
            depth: self.depth + 1,
            ..self
        })
    }
}

impl<'de> DeserializeSeed<'de> for Reader<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, input: D) -> Result<Value, D::Error> {
        self.charge(BYTES_PER_VALUE)?;
        input.deserialize_any(self)
    }
}

impl<'de> de::Visitor<'de> for Reader<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u128<E>(self, value: u128) -> Result<Value, E> {
        Ok(value.to_string().into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(if value.is_finite() {
            value.into()
        } else {
            value.to_string().into()
        })
    }

    fn visit_str<E: de::Error>(self, value: &str) -> Result<Value, E> {
        self.charge(value.len())?;
        Ok(value.into())
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut items = Vec::new();
        while let Some(item) = access.next_element_seed(inner)? {
            items.push(item);
        }
        Ok(items.into())
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut access: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut members = Map::new();
        let mut merged = Vec::new();
        while let Some(key) = access.next_key::<String>()? {
            self.charge(BYTES_PER_VALUE + key.len())?;
            match access.next_value_seed(inner)? {
                Value::Array(sources) if key == "<<" => merged.extend(sources),
                source if key == "<<" => merged.push(source),
                value => {
                    if members.insert(key.clone(), value).is_some() {
                        self.state.repeated.borrow_mut().push(key);
                    }
                }
            }
        }
        for source in merged {
            let Value::Object(source) = source else {
                return Err(de::Error::custom("<< merges only mappings"));
            };
            for (key, value) in source {
                members.entry(key).or_insert(value);
            }
        }
        Ok(members.into())
    }

    /// A YAML tag: CloudFormation's short form of a function.
    fn visit_enum<A: de::EnumAccess<'de>>(self, access: A) -> Result<Value, A::Error> {
        let (tag, content) = access.variant::<String>()?;
        let argument = match content.newtype_variant_seed(self.deeper()?)? {
            Value::Null => "".into(),
            argument => argument,
        };
        Ok(match tag.as_str() {
            "Ref" | "Condition" => json!({ tag: argument }),
            _ => json!({ format!("Fn::{tag}"): argument }),
        })
    }
}
