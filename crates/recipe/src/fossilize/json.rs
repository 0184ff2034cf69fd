//! A create info's JSON as values, by walking the table.
//!
//! Every list of the result is as long as its count says, so that it can be laid out in memory.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value as Json};

use super::entries::{MAX_JSON, hash};
use super::error::{Refusal, damaged};
use crate::error::{Unrecordable, ensure};
use crate::id::{Id, Kind};
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Struct, Type};
use crate::table::structures as table;

/// More colour attachments than any device has.
const MAX_ATTACHMENTS: u64 = 64;

/// Gives the recipes of what a create info names.
pub trait Parts {
    fn named(&mut self, kind: Kind, hash: u64) -> Result<Id, Refusal>;
    /// A Y'CbCr conversion has no entry: its create info is in its sampler's chain.
    fn conversion(&mut self, info: &Node) -> Result<Id, Refusal>;
}

/// A payload's JSON, and the bytes after its NUL.
pub fn parse(payload: &[u8]) -> Result<(Json, &[u8]), Refusal> {
    let mut halves = payload.splitn(2, |byte| *byte == 0);
    let text = halves.next().unwrap_or_default();
    ensure!(
        text.len() <= MAX_JSON,
        "it has more than {MAX_JSON} bytes of JSON"
    );
    let json = serde_json::from_slice(text)
        .map_err(|why| damaged(format!("its JSON is invalid: {why}")))?;
    Ok((json, halves.next().unwrap_or_default()))
}

pub fn base64(json: &Json) -> Option<Vec<u8>> {
    BASE64_STANDARD.decode(json.as_str()?).ok()
}

pub fn structure(
    def: &'static Struct,
    json: &Json,
    parts: &mut dyn Parts,
) -> Result<Node, Refusal> {
    let mut node = members(def, json, parts)?;
    let chain = match &json["pNext"] {
        Json::Null => &[][..],
        chain => chain
            .as_array()
            .ok_or_else(|| damaged("pNext is not a list"))?,
    };
    for json in chain {
        let s_type = json["sType"].as_i64().and_then(|it| i32::try_from(it).ok());
        let s_type = s_type.ok_or_else(|| damaged("a chained structure has no type"))?;
        let (conversion, link) = (
            &table::SAMPLER_YCBCR_CONVERSION_CREATE_INFO,
            &table::SAMPLER_YCBCR_CONVERSION_INFO,
        );
        let next = if conversion.s_type == Some(s_type) && def.chain.contains(&link) {
            let conversion = members(conversion, json, parts)?;
            Node {
                def: link,
                values: vec![Value::Handle(parts.conversion(&conversion)?)],
                chain: Vec::new(),
            }
        } else {
            members(
                def.chained(s_type).ok_or(Unrecordable::Structure(s_type))?,
                json,
                parts,
            )?
        };
        ensure!(
            node.chained(next.def).is_none(),
            "{} is chained twice",
            next.def.name
        );
        node.chain.push(next);
    }
    Ok(node)
}

/// What Fossilize calls a member: mostly Vulkan's name, without the `p` of a pointer.
pub fn key(member: &Member) -> String {
    match (member.name, member.name.strip_prefix('p')) {
        ("pVertexBindingDescriptions", _) => "bindings".into(),
        ("pVertexAttributeDescriptions", _) => "attributes".into(),
        ("pDynamicStates", _) => "dynamicState".into(),
        (_, Some(rest)) if rest.starts_with(char::is_uppercase) => {
            rest[..1].to_lowercase() + &rest[1..]
        }
        (name, _) => name.into(),
    }
}

/// The few structures that Fossilize does not write member by member, as if it did.
fn regular(def: &Struct, json: &Json) -> Option<Map<String, Json>> {
    let keys = def.members.iter().map(key);
    Some(match (def.name, json) {
        ("VkRect2D", _) => keys.map(|key| (key, json.clone())).collect(),
        ("VkComponentMapping", Json::Array(items)) => keys.zip(items.iter().cloned()).collect(),
        ("VkClearColorValue" | "VkMutableDescriptorTypeListEXT", Json::Array(_)) => {
            keys.rev().zip([json.clone()]).collect()
        }
        _ => return None,
    })
}

fn members(def: &'static Struct, json: &Json, parts: &mut dyn Parts) -> Result<Node, Refusal> {
    let regular = regular(def, json);
    let object = regular.as_ref().or(json.as_object());
    let object = object.ok_or_else(|| damaged(format!("a {} is not an object", def.name)))?;
    let mut values = Vec::<Value>::with_capacity(def.members.len());
    for (index, member) in def.members.iter().enumerate() {
        let len = member
            .shape
            .len(|earlier| values[earlier].number().unwrap_or(0));
        let value = match object.get(&key(member)) {
            // A recipe has no use for either, and a base need not be in the archive.
            _ if member.name == "basePipelineHandle" || member.shape == Shape::Opaque => {
                Ok(Value::Null)
            }
            Some(json) => given(member, len, json, parts),
            None => match counted(def, index) {
                Some(list) => {
                    let items = object.get(&key(list)).and_then(Json::as_array);
                    Ok(Value::Number(items.map_or(0, Vec::len) as u64))
                }
                None => absent(member, len),
            },
        };
        values.push(value.map_err(|why| why.within(key(member)))?);
    }
    Ok(Node {
        def,
        values,
        chain: Vec::new(),
    })
}

/// The first list whose length is the member at `index`.
fn counted(def: &Struct, index: usize) -> Option<&Member> {
    def.members.iter().find(|list| {
        matches!(list.shape, Shape::List(at) | Shape::OptionalList(at) if usize::from(at) == index)
    })
}

/// Fossilize leaves out null pointers, and some of what dynamic state replaces.
fn absent(member: &Member, len: u64) -> Result<Value, Refusal> {
    match (member.name, member.shape, member.ty) {
        ("sampleLocationsInfo", _, Type::Struct(def)) => Ok(zeroed(def)),
        ("pColorWriteEnables", ..) if (1..=MAX_ATTACHMENTS).contains(&len) => {
            Ok(Value::List(vec![Value::Number(1); len as usize]))
        }
        (_, Shape::One | Shape::Array(_) | Shape::Text, _) => Err(damaged("it is missing")),
        _ => Ok(Value::Null),
    }
}

fn zeroed(def: &'static Struct) -> Value {
    let value = |member: &Member| match (member.shape, member.ty) {
        (Shape::One, Type::Struct(def)) => zeroed(def),
        (Shape::One, _) => Value::Number(0),
        _ => Value::Null,
    };
    let values = def.members.iter().map(value).collect();
    Value::Node(Node {
        def,
        values,
        chain: Vec::new(),
    })
}

fn given(member: &Member, len: u64, json: &Json, parts: &mut dyn Parts) -> Result<Value, Refusal> {
    let (value, found) = match (member.shape, member.ty) {
        (Shape::One, ty) => return one(ty, json, parts),
        (Shape::Optional, ty) => return Ok(Value::List(vec![one(ty, json, parts)?])),
        (Shape::Text, _) => {
            let text = json.as_str().filter(|text| !text.contains('\0'));
            return Ok(Value::Bytes(
                text.ok_or_else(|| damaged("it is not a name"))?.into(),
            ));
        }
        (Shape::List(_), Type::U8) => {
            let bytes = base64(json).ok_or_else(|| damaged("it is not base64"))?;
            let found = bytes.len();
            (Value::Bytes(bytes), found)
        }
        (_, ty) => {
            let items = json.as_array().ok_or_else(|| damaged("it is not a list"))?;
            let values = items.iter().map(|item| one(ty, item, parts));
            (Value::List(values.collect::<Result<_, _>>()?), items.len())
        }
    };
    ensure!(
        found as u64 == len,
        "it has {found} items, and its count is {len}"
    );
    Ok(if len == 0 { Value::Null } else { value })
}

fn one(ty: Type, json: &Json, parts: &mut dyn Parts) -> Result<Value, Refusal> {
    let number = match ty {
        Type::Struct(def) => return structure(def, json, parts).map(Value::Node),
        Type::Handle(kind) => {
            return match json.as_str().and_then(hash) {
                None => Err(damaged("it is not a hash")),
                Some(0) => Ok(Value::Null),
                Some(hash) => parts.named(kind, hash).map(Value::Handle),
            };
        }
        Type::Float => json.as_f64().map(|it| (it as f32).to_bits().into()),
        // The table has signed members as their bits.
        _ => json
            .as_u64()
            .or_else(|| Some((i32::try_from(json.as_i64()?).ok()? as u32).into())),
    };
    let number = number.filter(|number| *number <= ty.max());
    Ok(Value::Number(number.ok_or_else(|| {
        damaged("it is not a number of its type")
    })?))
}
