package agent

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcue/mcue/internal/base/deadline"
	"github.com/mcue/mcue/internal/control/api"
)

// warningKey tells warnings apart, so that each is announced once and cleared once.
type warningKey struct {
	code    api.WarningCode
	subject string
}

// warningSource marks the warnings that arrive as a whole set.
type warningSource uint8

const (
	fromConfig warningSource = iota + 1
	fromNetwork
	fromRegroups
	// Those from the server come singly, but all end with its session.
	fromServer
)

type warning struct {
	api.Warning
	key     warningKey
	source  warningSource
	expires time.Time // zero if it must be cleared
}

type warnings struct {
	inOrder []*warning
	byKey   map[warningKey]*warning
	// nextExpiry may be early, since prolonging a warning does not move it.
	nextExpiry time.Time
}

func newWarnings() warnings { return warnings{byKey: make(map[warningKey]*warning)} }

func (ws *warnings) count(code api.WarningCode) (n int) {
	for _, w := range ws.inOrder {
		if w.Code == code {
			n++
		}
	}
	return n
}

func (ws *warnings) list() []api.Warning {
	list := make([]api.Warning, len(ws.inOrder))
	for i, w := range ws.inOrder {
		list[i] = w.Warning
	}
	return list
}

// warn raises a warning that stays until it is cleared, unless it stands already.
func (c *Core) warn(key warningKey, format string, args ...any) *warning {
	w := c.warnings.byKey[key]
	if w == nil {
		message := strings.ReplaceAll(fmt.Sprintf(format, args...), "\n", "; ")
		w = &warning{Warning: api.Warning{Code: key.code, Message: message}, key: key}
		c.warnings.byKey[key], c.warnings.inOrder = w, append(c.warnings.inOrder, w)
		c.publish(api.Event{Type: api.EventWarning, Code: w.Code, Message: w.Message})
	}
	return w
}

// warnFor raises a warning that clears by itself.
func (c *Core) warnFor(memory time.Duration, key warningKey, format string, args ...any) {
	w := c.warn(key, format, args...)
	w.expires = c.clock.now.Add(memory)
	c.warnings.nextExpiry = deadline.Earliest(c.warnings.nextExpiry, w.expires)
}

// prolong reports whether a warning stands, and if so keeps it. It spares a flood the cost of the message.
func (c *Core) prolong(key warningKey, memory time.Duration) bool {
	w := c.warnings.byKey[key]
	if w != nil {
		w.expires = c.clock.now.Add(memory)
	}
	return w != nil
}

func (c *Core) clearWarning(key warningKey) {
	if c.warnings.byKey[key] != nil {
		c.clearWarnings(func(w *warning) bool { return w.key == key })
	}
}

func (c *Core) clearWarnings(over func(*warning) bool) {
	c.warnings.inOrder = slices.DeleteFunc(c.warnings.inOrder, func(w *warning) bool {
		if !over(w) {
			return false
		}
		delete(c.warnings.byKey, w.key)
		c.publish(api.Event{Type: api.EventWarningCleared, Code: w.Code, Message: w.Message})
		return true
	})
}

// setWarning raises or clears a warning, by whether there is an error.
func (c *Core) setWarning(key warningKey, err error, format string) {
	if err != nil {
		c.warn(key, format, err)
	} else {
		c.clearWarning(key)
	}
}

func (c *Core) replaceWarnings(source warningSource, current []api.Warning) {
	c.clearWarnings(func(w *warning) bool { return w.source == source && !slices.Contains(current, w.Warning) })
	for _, w := range current {
		c.warn(warningKey{w.Code, w.Message}, "%s", w.Message).source = source
	}
}

func (c *Core) expireWarnings() {
	if !deadline.Due(c.warnings.nextExpiry, c.clock.now) {
		return
	}
	c.clearWarnings(func(w *warning) bool { return deadline.Due(w.expires, c.clock.now) })
	c.warnings.nextExpiry = time.Time{}
	for _, w := range c.warnings.inOrder {
		c.warnings.nextExpiry = deadline.Earliest(c.warnings.nextExpiry, w.expires)
	}
}
