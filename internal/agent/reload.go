package agent

import (
	"context"
	"errors"

	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent/report"
	"github.com/mcue/mcue/internal/base/problem"
	"github.com/mcue/mcue/internal/control/api"
)

// This file reads a running agent's configuration again, and tells the rest of the device what is in force.

// Reload implements [api.Agent]. The files are read while the agent works on.
func (a *Agent) Reload(ctx context.Context, _ api.ReloadRequest) (api.Result, error) {
	if a.options.Reload == nil {
		return api.Result{}, api.Refusalf(api.CodeConflict, "this user has no file of their own to reload")
	}
	a.reloading.Lock()
	defer a.reloading.Unlock()
	a.followHandoverLocked()

	device, err := a.options.Reload()
	result, err := a.putInForce(ctx, device, err)
	if err != nil {
		return result, err
	}
	a.takenUp.Store(nil) // A handover during the reading is out of date.
	if a.options.Reloaded != nil {
		a.options.Reloaded(device)
	}
	return result, nil
}

// putInForce takes a configuration, or the error from reading it. It does not heed the caller's
// patience, since what follows the agent must learn whether the configuration is in force.
func (a *Agent) putInForce(ctx context.Context, device *groupcfg.Device, err error) (api.Result, error) {
	return a.ask(context.WithoutCancel(ctx), func(c *Core, reply Reply) {
		if err != nil {
			c.ConfigRefused(err)
		} else {
			err = c.Reconfigure(device)
		}
		err = c.awaitHandover(err)
		c.finish(c.ownFile, true, describeRefusedConfig(err), reply)
	})
}

func describeRefusedConfig(err error) error {
	if err == nil {
		return nil
	}
	details := []string{err.Error()}
	if problems, ok := errors.AsType[*problem.Error](err); ok {
		details = problems.Lines
	}
	return &api.Error{Code: api.CodeBadConfig, Message: "the configuration was refused, so the one before stays in force", Details: details}
}

// Reconfigure puts a configuration in force that was read elsewhere. The agent warns if it refuses that.
func (a *Agent) Reconfigure(device *groupcfg.Device) {
	a.post(func(c *Core) { _ = c.Reconfigure(device) })
}

// handedOver lets the rest of the device follow a handover. It does not block.
func (a *Agent) handedOver(device *groupcfg.Device) {
	a.takenUp.Store(device)
	go func() {
		a.reloading.Lock()
		defer a.reloading.Unlock()
		a.followHandoverLocked()
	}()
}

// followHandoverLocked does for a configuration that came into force by itself what a reload would have done.
func (a *Agent) followHandoverLocked() {
	device := a.takenUp.Swap(nil)
	if device == nil {
		return
	}
	if a.options.Keep != nil {
		for _, w := range api.DescribeWarnings(a.options.Keep(device)) {
			a.post(func(c *Core) { c.warnings.RaiseFrom(report.FromConfig, report.Key{Code: w.Code}, "%s", w.Message) })
		}
	}
	if a.options.Reloaded != nil {
		a.options.Reloaded(device)
	}
}
