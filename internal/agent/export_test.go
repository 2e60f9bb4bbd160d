package agent

import "github.com/mcue/mcue/groupcfg"

// OfferHandover does for a bare core what a reload does for an agent.
func (c *Core) OfferHandover(device *groupcfg.Device) error {
	c.ports.HandedOver = func(*groupcfg.Device) {}
	return c.awaitHandover(c.Reconfigure(device))
}
