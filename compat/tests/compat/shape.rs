//! Comparing JSON by its fields and their types.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

/// The types that were seen at each path, such as `.interfaces[].name`.
type Shape = BTreeMap<String, BTreeSet<&'static str>>;

/// The fields of `old` that `new` lacks, or has with another type. Null is no evidence of a type.
pub fn lost_fields(what: &str, old: &Value, new: &Value) -> Vec<String> {
    let (mut before, mut after) = (Shape::new(), Shape::new());
    collect(String::new(), old, &mut before);
    collect(String::new(), new, &mut after);
    let fault = |(path, types): (String, BTreeSet<_>)| match after.get(&path) {
        None => Some(format!("{what} lacks {path}")),
        Some(now) if !types.is_subset(now) => Some(format!("{what} has {now:?} for {types:?} at {path}")),
        Some(_) => None,
    };
    before.into_iter().filter_map(fault).collect()
}

fn collect(path: String, value: &Value, shape: &mut Shape) {
    let kind = match value {
        Value::Null => None,
        Value::Bool(_) => Some("boolean"),
        Value::Number(number) if number.is_f64() => Some("fraction"),
        Value::Number(_) => Some("integer"),
        Value::String(_) => Some("string"),
        Value::Array(items) => {
            items.iter().for_each(|item| collect(format!("{path}[]"), item, shape));
            Some("array")
        }
        // Its fields are the reasons that happened to occur. The metrics have them all.
        Value::Object(_) if path.ends_with(".drops") => Some("object"),
        Value::Object(fields) => {
            fields.iter().for_each(|(name, field)| collect(format!("{path}.{name}"), field, shape));
            Some("object")
        }
    };
    shape.entry(path).or_default().extend(kind);
}

#[test]
fn an_added_field_passes_and_a_lost_or_retyped_one_does_not() {
    use serde_json::json;
    let lost = |new| lost_fields("it", &json!({"a": [{"b": 1, "c": null}]}), &new).len();
    assert_eq!(lost(json!({"a": [{"b": 2, "c": "x", "d": 0}]})), 0);
    assert_eq!(lost(json!({"a": [{"b": 2}]})), 1);
    assert_eq!(lost(json!({"a": [{"b": 1.5, "c": null}]})), 1);
    assert_eq!(lost(json!({"a": []})), 3);
}
