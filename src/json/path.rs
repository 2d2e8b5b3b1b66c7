//! Paths into JSON: `a.b`, `a.0`, `a[0]`, `a["dotted.key"]`, and `a.*` where many values may match.

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path(pub Vec<Step>);

#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// A key, or an index if it is a number and meets an array.
    Name(String),
    Any,
}

impl Step {
    pub fn names(&self, key: &[u8]) -> bool {
        match self {
            Self::Name(name) => name.as_bytes() == key,
            Self::Any => true,
        }
    }

    pub fn index(&self) -> Option<usize> {
        match self {
            Self::Name(name) => name.parse().ok(),
            Self::Any => None,
        }
    }
}

impl Path {
    /// Parses what follows the word `json`: nothing, or steps that each start with `.` or `[`.
    pub fn parse(mut rest: &str) -> Result<Self, String> {
        let mut steps = Vec::new();
        while !rest.is_empty() {
            let (step, after) = if let Some(inner) = rest.strip_prefix("[\"") {
                let (name, after) = inner
                    .split_once("\"]")
                    .ok_or("a `[\"` has no closing `\"]`")?;
                (Step::Name(name.into()), after)
            } else if let Some(inner) = rest.strip_prefix('[') {
                let (name, after) = inner.split_once(']').ok_or("a `[` has no closing `]`")?;
                (Self::step(if name.is_empty() { "*" } else { name })?, after)
            } else {
                let inner = rest
                    .strip_prefix('.')
                    .ok_or("put a `.` between the steps of a path")?;
                let (name, after) = inner.split_at(inner.find(['.', '[']).unwrap_or(inner.len()));
                (Self::step(name)?, after)
            };
            steps.push(step);
            rest = after;
        }
        Ok(Self(steps))
    }

    fn step(name: &str) -> Result<Step, String> {
        match name {
            "" => Err("a path has an empty step; remove the extra `.`".into()),
            "*" => Ok(Step::Any),
            _ => Ok(Step::Name(name.into())),
        }
    }
}
