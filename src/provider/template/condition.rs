//! Tests on a request's fields, for provider files and a source's filters alike.

use std::cmp::Ordering;

use bytes::Bytes;
use regex::bytes::{Regex, RegexBuilder};
use serde_json::Value as Json;
use subtle::ConstantTimeEq;

use crate::config::{Definitions, FromYaml, Many, Node, Reader, section};
use crate::json;
use crate::provider::template::Choice;
use crate::provider::{Field, Scope, Template};

section! {
    struct ConditionSpec {
        /// The template to test, such as "{json.ref}".
        field: Option<Choice>,
        /// The value is exactly this text.
        equals: Option<Template>,
        /// The value is missing or is not this text.
        not_equals: Option<Template>,
        /// The value holds this text; for a JSON array, this element.
        contains: Option<Template>,
        /// The value is missing or does not hold this.
        not_contains: Option<Template>,
        /// The value holds a match of this regular expression.
        matches: Option<Regex>,
        /// The value is one of these.
        r#in: Option<Many<Template>>,
        /// The value is missing or is none of these.
        not_in: Option<Many<Template>>,
        /// Whether there is a value. Null and empty count as missing.
        exists: Option<bool>,
        /// The value is a number above this one.
        greater_than: Option<Number>,
        /// The value is a number below this one.
        less_than: Option<Number>,
        /// At least one of these conditions holds.
        any_of: Option<Many<Condition>>,
        /// All of these conditions hold.
        all_of: Option<Many<Condition>>,
    }
}

#[derive(Clone)]
pub struct Condition(Kind);

#[derive(Clone)]
enum Kind {
    AnyOf(Vec<Condition>),
    AllOf(Vec<Condition>),
    /// Each test must give the result beside it. A missing value makes every test false.
    Field(Choice, Vec<(Test, bool)>),
}

#[derive(Clone)]
enum Test {
    In(Vec<Template>),
    Contains(Template),
    Matches(Regex),
    Exists,
    Compare(Number, Ordering),
}

impl Condition {
    pub fn all_hold(conditions: &[Self], scope: &Scope) -> bool {
        conditions.iter().all(|condition| condition.holds(scope))
    }

    pub fn holds(&self, scope: &Scope) -> bool {
        match &self.0 {
            Kind::AnyOf(conditions) => conditions.iter().any(|condition| condition.holds(scope)),
            Kind::AllOf(conditions) => Self::all_hold(conditions, scope),
            Kind::Field(field, tests) => {
                let value = field.render(scope);
                let passes = |test: &Test| {
                    value
                        .as_ref()
                        .is_some_and(|value| test.passes(value, field, scope))
                };
                tests.iter().all(|(test, wanted)| passes(test) == *wanted)
            }
        }
    }

    pub fn fields(&self) -> Vec<&Field> {
        match &self.0 {
            Kind::AnyOf(conditions) | Kind::AllOf(conditions) => {
                conditions.iter().flat_map(Self::fields).collect()
            }
            Kind::Field(field, tests) => {
                let operands = tests.iter().flat_map(|(test, _)| match test {
                    Test::In(templates) => templates.as_slice(),
                    Test::Contains(template) => std::slice::from_ref(template),
                    _ => &[],
                });
                field
                    .fields()
                    .into_iter()
                    .chain(operands.flat_map(Template::placeholders).map(|p| &p.field))
                    .collect()
            }
        }
    }

    /// Names the fields tested, never the values: those may be secret.
    pub fn describe(&self) -> String {
        match &self.0 {
            Kind::AnyOf(all) | Kind::AllOf(all) => all
                .iter()
                .map(Self::describe)
                .collect::<Vec<String>>()
                .join(", "),
            Kind::Field(field, _) => field
                .placeholders()
                .map(|p| format!("{{{}}}", p.source))
                .collect(),
        }
    }

    /// A field and the value that would make this hold, where it is that simple.
    pub fn demand(&self) -> Option<(&Field, &Template)> {
        let (field, tests) = match &self.0 {
            Kind::Field(field, tests) => (field, tests),
            Kind::AnyOf(conditions) => return conditions.first()?.demand(),
            Kind::AllOf(_) => return None,
        };
        let (Test::In(values), true) = tests.first()? else {
            return None;
        };
        Some((field.templates().next()?.single_field()?, values.first()?))
    }
}

impl Test {
    fn passes(&self, value: &Bytes, field: &Choice, scope: &Scope) -> bool {
        match self {
            // In constant time, since this also compares verify tokens.
            Self::In(all) => all
                .iter()
                .filter_map(|one| one.render(scope))
                .any(|one| one.ct_eq(value).into()),
            Self::Contains(part) => part.render(scope).is_some_and(|part| {
                let from_json = field
                    .placeholders()
                    .all(|p| matches!(p.field, Field::Json(_) | Field::Claims(_)));
                let element = if from_json {
                    has_element(value, &part)
                } else {
                    None
                };
                element.unwrap_or_else(|| memchr::memmem::find(value, &part).is_some())
            }),
            Self::Matches(pattern) => pattern.is_match(value),
            Self::Exists => true,
            Self::Compare(bound, wanted) => {
                Number::parse(value).and_then(|number| number.compare(*bound)) == Some(*wanted)
            }
        }
    }
}

/// `None` if `array` is not a JSON array.
pub fn has_element(array: &[u8], wanted: &[u8]) -> Option<bool> {
    let mut found = false;
    json::elements(array, |element| found |= json::unquote(element) == wanted).then_some(found)
}

impl FromYaml for Condition {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        let spec = reader.cleanly(|reader| ConditionSpec::read(node, reader))?;
        let tests: Vec<(Test, bool)> = [
            spec.equals.map(|one| (Test::In(vec![one]), true)),
            spec.not_equals.map(|one| (Test::In(vec![one]), false)),
            spec.r#in.map(|all| (Test::In(all.0), true)),
            spec.not_in.map(|all| (Test::In(all.0), false)),
            spec.contains.map(|part| (Test::Contains(part), true)),
            spec.not_contains.map(|part| (Test::Contains(part), false)),
            spec.matches.map(|pattern| (Test::Matches(pattern), true)),
            spec.exists.map(|wanted| (Test::Exists, wanted)),
            spec.greater_than
                .map(|bound| (Test::Compare(bound, Ordering::Greater), true)),
            spec.less_than
                .map(|bound| (Test::Compare(bound, Ordering::Less), true)),
        ]
        .into_iter()
        .flatten()
        .collect();
        if tests
            .iter()
            .any(|(test, _)| matches!(test, Test::In(all) if all.is_empty()))
        {
            return reader.problems.add(
                &node.at,
                "the list of values is empty; add one or remove the condition",
            );
        }
        if tests
            .iter()
            .any(|(test, _)| matches!(test, Test::In(all) if all.iter().any(Template::is_empty)))
        {
            return reader.problems.add(
                &node.at,
                "an empty value counts as missing and equals nothing; use `exists`",
            );
        }
        match (spec.field, spec.any_of, spec.all_of, tests.is_empty()) {
            (Some(field), ..) if field.placeholders().next().is_none() => reader
                .problems
                .add(&field.at, "`field` reads nothing from the request; write it in braces, as in \"{json.ref}\""),
            (Some(field), None, None, false) => Some(Self(Kind::Field(field, tests))),
            (None, Some(any), None, true) if !any.is_empty() => Some(Self(Kind::AnyOf(any.0))),
            (None, None, Some(all), true) if !all.is_empty() => Some(Self(Kind::AllOf(all.0))),
            _ => reader.problems.add(
                &node.at,
                "a condition is a `field` with an operator such as `equals`, or else a list in `any_of` or `all_of`",
            ),
        }
    }

    fn schema(all: &mut Definitions) -> Json {
        ConditionSpec::schema(all)
    }
}

impl FromYaml for Regex {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            RegexBuilder::new(text)
                .size_limit(1 << 20)
                .build()
                .map_err(|error| {
                    format!(
                        "not a regular expression ({})",
                        error
                            .to_string()
                            .lines()
                            .last()
                            .unwrap_or("")
                            .trim_start_matches("error: ")
                    )
                })
        })
    }
}

/// Whole numbers compare exactly, since 64-bit IDs do not fit a float.
#[derive(Clone, Copy)]
pub struct Number(Option<i128>, f64);

impl Number {
    fn parse(text: &[u8]) -> Option<Self> {
        let text = std::str::from_utf8(text).ok()?.trim();
        Some(Self(
            text.parse().ok(),
            text.parse()
                .ok()
                .filter(|number: &f64| number.is_finite())?,
        ))
    }

    fn compare(self, other: Self) -> Option<Ordering> {
        self.0.zip(other.0).map_or_else(
            || self.1.partial_cmp(&other.1),
            |(own, other)| Some(own.cmp(&other)),
        )
    }
}

impl FromYaml for Number {
    fn read(node: &Node, reader: &mut Reader) -> Option<Self> {
        reader.parse(node, |text| {
            Self::parse(text.as_bytes())
                .ok_or_else(|| format!("`{}` is not a number", text.escape_debug()))
        })
    }
}
