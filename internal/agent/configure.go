package agent

import (
	"slices"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/agent/settings"
	"github.com/mcue/mcue/internal/control/api"
)

// This file puts a configuration in force in every part.

const configRefusedWarning = "config-refused"

// Reconfigure puts a new configuration in force. It ends no alert. If [storage.OwnState.Admit] refuses it, it changes nothing.
func (c *Core) Reconfigure(device *groupcfg.Device) error {
	if err := c.ownState().Admit(device); err != nil {
		c.ConfigRefused(err)
		return err
	}
	c.reconfigure(device)
	return nil
}

// ConfigRefused records that a new configuration was not put in force.
func (c *Core) ConfigRefused(reason error) {
	key := report.Key{Code: configRefusedWarning}
	c.warnings.Clear(key)
	c.warnings.Raise(key, "the configuration was refused, so the one before stays in force: %v", reason)
}

// DocumentsFetched takes the server's documents. On an error the last good ones stay in force.
func (c *Core) DocumentsFetched(documents *settings.Documents, err error) {
	var changed bool
	if err == nil {
		changed, err = c.settings.TakeDocuments(documents)
	}
	key := report.Key{Code: "documents-failed"}
	if err != nil {
		c.warnings.RaiseFrom(report.FromServer, key, "the server's documents are not in force (%v), so the last good ones are", err)
		return
	}
	c.warnings.Clear(key)
	if changed {
		c.heardFile.Save()
		c.reconfigure(c.settings.Base())
	}
}

func (c *Core) reconfigure(base *groupcfg.Device) {
	if !isAnnounced(c.machine.Own().Alert) {
		c.links.ForgetAlert()
	}
	if base != c.settings.Base() {
		c.warnings.Clear(report.Key{Code: configRefusedWarning})
	}
	c.provision(base)
	c.showConfigWarnings()
	c.events.Publish(api.Event{Type: api.EventReloaded})
}

// provision puts the device's own configuration in force, and starts a new session with the server if that needs one.
func (c *Core) provision(base *groupcfg.Device) {
	changed := c.settings.Provision(base)
	c.configureParts()

	// The documents that amended the old configuration have been dropped, and only a new session fetches them again.
	refetch := changed && c.settings.HasServer() && c.settings.Device().Server.XCAPRoot != ""
	if replaced := c.server.Configure(refetch); replaced {
		c.setOnline(false)
		c.warnings.Replace(report.FromServer, nil)
		c.tellServerOfAlert()
	}
}

// configureParts follows a change of the configuration, or of the regroups that the device is in.
func (c *Core) configureParts() {
	unusable := c.settings.ApplyRegroups(c.server.Regroups())
	c.warnings.Replace(report.FromRegroups, unusable)
	c.position.Configure(c.settings.Device())
	c.machine.SetLocation(c.position.Current())
	config := c.settings.Machine()
	c.machine.Configure(config)
	c.tests.Configure(config)
	c.relay.Configure()
	c.links.Open()
}

// forgetRegroups leaves the address of an ended regroup, once no alert or cancel can still come by it.
func (c *Core) forgetRegroups() {
	needed := func(id announce.GroupID) bool { return c.machine.Needs(c.clock.Now(), id) }
	if forgot := c.server.ForgetRegroups(needed); forgot {
		c.configureParts()
		c.ownFile.Save()
	}
}

// showConfigWarnings shows the configuration's warnings, less the one that selecting a group has mended.
func (c *Core) showConfigWarnings() {
	mended := func(w api.Warning) bool { return w.Code == "no-emergency-group" && c.machine.Target() != "" }
	warnings := api.DescribeWarnings(c.settings.Device().Warnings)
	c.warnings.Replace(report.FromConfig, slices.DeleteFunc(warnings, mended))
}
