//! pipewarm's own container, read as a source.

use super::origin::Host;
use super::{Damage, Format, Origin, Source, SourceError, wgpu};
use crate::container::{Container, PayloadKind};
use crate::header::{CacheHeader, DataGraphHeader};
use crate::identity::DeviceIdentity;

pub(super) fn read(file: &[u8]) -> Result<Source<'_>, SourceError> {
    let verified = Container::parse(file)
        .and_then(Container::verify)
        .map_err(SourceError::Container)?;
    let (label, payload) = (*verified.label(), verified.payload());
    let device = &label.identity;
    let inner = match label.kind {
        PayloadKind::Vulkan => {
            Source::wrapped(Format::Pipewarm, device.header(), Host::of(device), payload)
        }
        PayloadKind::Wgpu => read_wgpu(payload, device),
        PayloadKind::DataGraph => read_model(payload),
        kind => return Err(SourceError::NoBlob { kind }),
    };
    Ok(Source {
        format: Format::Pipewarm,
        label: Some(label),
        ..inner.map_err(|damage| damage.of(Format::Pipewarm))?
    })
}

fn read_wgpu<'a>(payload: &'a [u8], device: &DeviceIdentity) -> Result<Source<'a>, Damage> {
    let source = wgpu::read(payload)?;
    match source.header {
        CacheHeader::One(header) if source.check_device(device).is_err() => {
            Err(Damage::Disagreement {
                outer: Origin::whole(*device),
                inner: Origin::new(header, source.host),
            })
        }
        _ => Ok(source),
    }
}

fn read_model(blob: &[u8]) -> Result<Source<'_>, Damage> {
    let header = DataGraphHeader::decode(blob).map_err(Damage::Header)?;
    Ok(Source {
        format: Format::Pipewarm,
        blob,
        header: CacheHeader::DataGraph(header),
        host: None,
        label: None,
    })
}
