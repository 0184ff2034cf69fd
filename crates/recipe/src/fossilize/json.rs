//! Parses a create info's JSON by walking the table.
//!
//! Every list in the result is as long as its count says, so that it is safe to lay out in memory.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value as Json};

use super::entries::{MAX_JSON, hash};
use super::error::{EntryError, damaged};
use crate::error::{EncodeError, ensure};
use crate::id::{Id, Kind};
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Struct, Type};
use crate::table::structures as table;

/// No device has this many colour attachments.
const MAX_ATTACHMENTS: u64 = 64;

/// Converts the objects that a create info refers to into recipes.
pub trait Resolver {
    fn resolve(&mut self, kind: Kind, hash: u64) -> Result<Id, EntryError>;
    /// A Y'CbCr conversion has no entry of its own: Fossilize puts its create info in the sampler's chain.
    fn conversion(&mut self, info: &Node) -> Result<Id, EntryError>;
}

/// Splits a payload into its parsed JSON and the bytes after the JSON's NUL.
pub fn parse(payload: &[u8]) -> Result<(Json, &[u8]), EntryError> {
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
    resolver: &mut dyn Resolver,
) -> Result<Node, EntryError> {
    let mut node = members(def, json, resolver)?;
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
            let conversion = members(conversion, json, resolver)?;
            Node {
                def: link,
                values: vec![Value::Handle(resolver.conversion(&conversion)?)],
                chain: Vec::new(),
            }
        } else {
            members(
                def.chained(s_type).ok_or(EncodeError::Structure(s_type))?,
                json,
                resolver,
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

/// Fossilize's key for a member, which is usually Vulkan's name without a pointer's `p`.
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

/// Rewrites the few structures that Fossilize abbreviates into one key for each member.
fn normalize(def: &Struct, json: &Json) -> Option<Map<String, Json>> {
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

fn members(
    def: &'static Struct,
    json: &Json,
    resolver: &mut dyn Resolver,
) -> Result<Node, EntryError> {
    let normalized = normalize(def, json);
    let object = normalized.as_ref().or(json.as_object());
    let object = object.ok_or_else(|| damaged(format!("a {} is not an object", def.name)))?;
    let mut values = Vec::<Value>::with_capacity(def.members.len());
    for (index, member) in def.members.iter().enumerate() {
        let len = member
            .shape
            .len(|earlier| values[earlier].number().unwrap_or(0));
        let name = key(member);
        let found = match name.split_once('.') {
            Some((union, variant)) => object.get(union).and_then(|it| it.get(variant)),
            None => object.get(&name),
        };
        let value = match found {
            _ if len == 0 && matches!(member.shape, Shape::Variant(..)) => Ok(Value::Null),
            // A recipe holds neither member, and a base pipeline need not be in the archive.
            _ if member.name == "basePipelineHandle" || member.shape == Shape::Opaque => {
                Ok(Value::Null)
            }
            Some(json) => parse_member(member, len, json, resolver),
            None => match list_counted_by(def, index) {
                Some(list) => {
                    let items = object.get(&key(list)).and_then(Json::as_array);
                    Ok(Value::Number(items.map_or(0, Vec::len) as u64))
                }
                None => default_value(member, len),
            },
        };
        values.push(value.map_err(|why| why.context(name))?);
    }
    Ok(Node {
        def,
        values,
        chain: Vec::new(),
    })
}

/// The first list whose length is given by the member at `index`.
fn list_counted_by(def: &Struct, index: usize) -> Option<&Member> {
    def.members.iter().find(|list| {
        matches!(list.shape, Shape::List(at) | Shape::OptionalList(at) if usize::from(at) == index)
    })
}

/// The value of a member that the JSON lacks. Fossilize omits null pointers, and some state that is dynamic.
fn default_value(member: &Member, len: u64) -> Result<Value, EntryError> {
    match (member.name, member.shape, member.ty) {
        ("sampleLocationsInfo", _, Type::Struct(def)) => Ok(zeroed(def)),
        ("pColorWriteEnables", ..) if (1..=MAX_ATTACHMENTS).contains(&len) => {
            Ok(Value::List(vec![Value::Number(1); len as usize]))
        }
        (_, Shape::One | Shape::Array(_) | Shape::Variant(..) | Shape::Text, _) => {
            Err(damaged("it is missing"))
        }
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

fn parse_member(
    member: &Member,
    len: u64,
    json: &Json,
    resolver: &mut dyn Resolver,
) -> Result<Value, EntryError> {
    let (value, found) = match (member.shape, member.ty) {
        (Shape::One, ty) => return parse_value(ty, json, resolver),
        (Shape::Optional | Shape::Variant(..), ty) => {
            return Ok(Value::List(vec![parse_value(ty, json, resolver)?]));
        }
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
            let values = items.iter().map(|item| parse_value(ty, item, resolver));
            (Value::List(values.collect::<Result<_, _>>()?), items.len())
        }
    };
    ensure!(
        found as u64 == len,
        "it has {found} items, and its count is {len}"
    );
    Ok(if len == 0 { Value::Null } else { value })
}

fn parse_value(ty: Type, json: &Json, resolver: &mut dyn Resolver) -> Result<Value, EntryError> {
    let number = match ty {
        Type::Struct(def) => return structure(def, json, resolver).map(Value::Node),
        Type::Handle(kind) => {
            return match json.as_str().and_then(hash) {
                None => Err(damaged("it is not a hash")),
                Some(0) => Ok(Value::Null),
                Some(hash) => resolver.resolve(kind, hash).map(Value::Handle),
            };
        }
        Type::Float => json.as_f64().map(|it| (it as f32).to_bits().into()),
        // The table treats a signed member as its unsigned bits.
        _ => json
            .as_u64()
            .or_else(|| Some((i32::try_from(json.as_i64()?).ok()? as u32).into())),
    };
    let number = number.filter(|number| *number <= ty.max());
    Ok(Value::Number(number.ok_or_else(|| {
        damaged("it is not a number of its type")
    })?))
}
