//! Decodes a recipe's bytes by walking the table. The table has no cycle, so no input can nest deeply.

use crate::error::{DecodeError, ensure};
use crate::id::Kind;
use crate::node::{Node, Value};
use crate::schema::{Member, Shape, Struct, Type};
use crate::wire::{Cursor, handle_tag};

pub fn structure(def: &'static Struct, input: &mut Cursor) -> Result<Node, DecodeError> {
    let mut node = members(def, input)?;
    let mut last = 0;
    while def.s_type.is_some() {
        let s_type = input.varint(i32::MAX as u64)? as i32;
        if s_type == 0 {
            break;
        }
        ensure!(s_type > last, "the chain of {} is out of order", def.name);
        let next = def.chained(s_type);
        let next = next.ok_or_else(|| {
            DecodeError(format!(
                "{} has the unknown structure type {s_type}",
                def.name
            ))
        })?;
        node.chain.push(members(next, input)?);
        last = s_type;
    }
    Ok(node)
}

fn members(def: &'static Struct, input: &mut Cursor) -> Result<Node, DecodeError> {
    let mut values = Vec::<Value>::with_capacity(def.members.len());
    for member in def.members {
        let len = member
            .shape
            .len(|earlier| values[earlier].number().unwrap_or(0));
        values.push(match member.shape {
            Shape::One => value(member.ty, input)?,
            Shape::Text => Value::Bytes(input.string()?.to_vec()),
            _ if len == 0 => Value::Null,
            Shape::Optional | Shape::OptionalList(_) | Shape::Mask(_) if !input.flag()? => {
                Value::Null
            }
            _ => list(member, len, input)?,
        });
    }
    Ok(Node {
        def,
        values,
        chain: Vec::new(),
    })
}

/// `len` is untrusted, so nothing is reserved for it. Each value takes at least a byte, so a false length
/// just runs out of input.
fn list(member: &Member, len: u64, input: &mut Cursor) -> Result<Value, DecodeError> {
    if let Type::U8 = member.ty {
        return Ok(Value::Bytes(input.take(len)?.to_vec()));
    }
    let items = (0..len).map(|_| value(member.ty, input));
    Ok(Value::List(items.collect::<Result<_, _>>()?))
}

fn value(ty: Type, input: &mut Cursor) -> Result<Value, DecodeError> {
    Ok(match ty {
        Type::Struct(def) => Value::Node(structure(def, input)?),
        Type::Handle(kind) => match input.take(1)?[0] {
            handle_tag::NULL => Value::Null,
            handle_tag::OBJECT => Value::Handle(input.id()?),
            handle_tag::INLINE_CODE if kind == Kind::Module => Value::InlineCode(input.id()?),
            tag => return Err(DecodeError(format!("a {kind} has the unknown tag {tag}"))),
        },
        _ => Value::Number(input.varint(ty.max())?),
    })
}
