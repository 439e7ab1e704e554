//! What has been learnt about the modes that one device cannot have.

use crate::{
    config::{Config, Xdp},
    host::device::Device,
    mode::Choice,
};

/// Every driver takes this MTU in every mode that it has.
const STANDARD_MTU: u32 = 1500;

/// The device and the settings that lessons are about. A change of either starts afresh.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Subject {
    ifindex: u32,
    xdp: Xdp,
    zero_copy: bool,
}

#[derive(Clone)]
struct Lesson {
    limit: Choice,
    /// The MTU that may have been the cause.
    large_mtu: Option<u32>,
    /// Whether the cause may have been that the device was switched off.
    while_off: bool,
}

#[derive(Clone, Default)]
pub struct Lessons {
    subject: Option<Subject>,
    strictest: Option<Lesson>,
    /// Full-size frames were lost without zero-copy too, so the link is to blame.
    pub zero_copy_acquitted: bool,
    /// The log has said that the configured mode loses frames.
    pub has_warned: bool,
}

impl Lessons {
    pub fn are_about(&self, device: &Device) -> bool {
        self.subject.is_some_and(|subject| subject.ifindex == device.link.ifindex)
    }

    /// Forgets what may no longer hold.
    pub fn review(&mut self, config: &Config, Device { link, switched_on, .. }: &Device) {
        let (xdp, zero_copy) = (config.port_xdp(&link.name), config.port_zero_copy(&link.name));
        let subject = Some(Subject { ifindex: link.ifindex, xdp, zero_copy });
        if self.subject != subject {
            *self = Self { subject, ..Self::default() };
        }
        self.strictest.take_if(|lesson| {
            lesson.large_mtu.is_some_and(|mtu| link.mtu < mtu) || (lesson.while_off && *switched_on)
        });
    }

    pub fn limit(&self) -> Option<Choice> {
        self.strictest.as_ref().map(|lesson| lesson.limit.clone())
    }

    /// Records a limit. One with the kernel's words is a refusal that may have had a passing cause.
    pub fn learn(&mut self, limit: Choice, device: &Device) {
        let large_mtu = Some(device.link.mtu).filter(|&mtu| mtu > STANDARD_MTU);
        let while_off = !device.switched_on && limit.detail.is_some();
        self.strictest = Some(Lesson { limit, large_mtu, while_off });
    }

    pub fn acquit_zero_copy(&mut self) {
        (self.strictest, self.zero_copy_acquitted) = (None, true);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{PortMode, mode::Reason};

    #[test]
    fn a_limit_lasts_until_its_possible_cause_has_gone() {
        let survives = |before: fn(&mut Device), change: fn(&mut Device, &mut Config)| {
            let (mut device, mut config, mut lessons) =
                (Device::default(), Config::default(), Lessons::default());
            (device.link.mtu, device.switched_on) = (1500, true);
            before(&mut device);
            lessons.review(&config, &device);
            lessons.learn(Choice::new(PortMode::Native, Reason::NoZeroCopy).detailed("refused"), &device);
            change(&mut device, &mut config);
            lessons.review(&config, &device);
            lessons.limit().is_some()
        };
        assert!(survives(|_| {}, |device, config| (device.link.mtu, config.batch_size) = (1400, 8)));
        assert!(!survives(|device| device.link.mtu = 9000, |device, _| device.link.mtu = 1500));
        assert!(!survives(|device| device.switched_on = false, |device, _| device.switched_on = true));
        assert!(!survives(|_| {}, |device, _| device.link.ifindex += 1));
        assert!(!survives(|_| {}, |_, config| config.set_xdp(Xdp::Native)));
    }
}
