package groupcfg

import (
	"net"
	"path/filepath"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/base/strictyaml"
)

// The limits on a lone worker's timer, and on a countdown.
const (
	ShortestInterval = time.Second
	LongestInterval  = 24 * time.Hour
)

const maxHooks = 16

func controlKeys() []string {
	return []string{"button", "lone_worker", "silent", "hooks", "metrics_listen", "console_listen"}
}

// controls reads the device's own buttons, alarms and listeners.
func (l *loader) controls(file strictyaml.Map, d *Device) {
	overlay(&d.Button, file.Get("button"), button)
	d.LoneWorker = loneWorker(file.Get("lone_worker"))
	d.Hooks = each(l.hook)(file.Get("hooks"))
	if len(d.Hooks) > maxHooks {
		file.Get("hooks").Errorf("has more than the limit of %d", maxHooks)
	}
	d.Silent = file.Get("silent").Bool(false)
	d.MetricsListen = hostPort(file.Get("metrics_listen"), "")
	console := file.Get("console_listen")
	d.ConsoleListen = hostPort(console, "")
	if host, _, err := net.SplitHostPort(d.ConsoleListen); err == nil && !isLoopback(host) {
		console.Errorf("is plain HTTP, and so only for loopback; gateway.listen serves the console on a network")
	}
}

func button(n strictyaml.Node) *Button {
	const lastKey = 0x2ff // This is KEY_MAX of Linux's input events.
	m := n.Map("device", "key", "hold")
	return &Button{
		Device: m.Get("device").Require("name the evdev device, such as /dev/input/by-path/platform-gpio-keys-event").Path(),
		Key:    uint16(m.Get("key").Require("give the key's code, which evtest shows").Int(1, lastKey, 0)),
		Hold:   m.Get("hold").Duration(100*time.Millisecond, 10*time.Second, time.Second),
	}
}

func loneWorker(n strictyaml.Node) LoneWorker {
	m := n.Map("interval", "warning")
	return LoneWorker{
		Interval: m.Get("interval").Duration(ShortestInterval, LongestInterval, 0),
		Warning:  m.Get("warning").Duration(100*time.Millisecond, time.Hour, 0),
	}
}

func (l *loader) hook(n strictyaml.Node) Hook {
	triggers := []string{
		string(OnAlert), string(OnConfirmed), string(OnHeard), string(OnCancelled), string(OnLost), string(OnCall),
		string(OnCountdown), string(OnAborted), string(OnCancelledByOther),
	}
	m := n.Map("on", "run", "timeout", "when_silent")
	h := Hook{
		Timeout:    m.Get("timeout").Duration(10*time.Millisecond, 10*time.Minute, 10*time.Second),
		WhenSilent: m.Get("when_silent").Bool(false),
	}
	for _, item := range m.Get("on").Require("list when it runs, of " + strings.Join(triggers, ", ")).List() {
		h.On = append(h.On, Trigger(triggers[item.Choice(triggers...)]))
	}
	run := m.Get("run").Require("give the program and its arguments, such as [/usr/local/bin/siren, loud]")
	words := run.List()
	for _, word := range words {
		h.Run = append(h.Run, word.Text())
	}
	switch {
	case m.Get("on").Present() && len(h.On) == 0, run.Present() && len(words) == 0:
		n.Errorf("has an empty list, and would never run")
	case run.IsText() && strings.Contains(run.Text(), " "):
		run.Errorf("is not given to a shell; write the program and its arguments as a list")
	case len(words) > 0 && strings.Contains(h.Run[0], "/"): // A bare name is looked for on the PATH.
		h.Run[0], _ = filepath.Abs(words[0].Path())
	}
	return h
}
