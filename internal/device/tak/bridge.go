package tak

import (
	"context"
	"errors"
	"net"
	"time"

	"golang.org/x/net/ipv4"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
)

const (
	// rest is the least time between two looks at the status, so that a flood of alerts is not passed on as one.
	rest = 100 * time.Millisecond
	// hopLimit lets a mesh route the events.
	hopLimit = 64
)

// beacon decides what is due: a change at once, and everything each period.
type beacon struct {
	// sent holds the markers that TAK was last told of, by canonical ID.
	sent map[announce.UserID]marker
	// roundAt is when every marker is next repeated.
	roundAt time.Time
}

// due takes all that should be shown now, and returns what must be sent.
func (b *beacon) due(now time.Time, shown []marker) (due []marker) {
	round := !now.Before(b.roundAt)
	if round {
		b.roundAt = now.Add(repeatPeriod)
	}
	sent := make(map[announce.UserID]marker, len(shown))
	for _, m := range shown {
		user := m.User.Canonical()
		sent[user] = m
		last := b.sent[user]
		changed := last.State != m.State || last.ID != m.ID
		if round || changed {
			due = append(due, m)
		}
	}
	b.sent = sent
	return due
}

// Run follows an agent until ctx ends. It reports how each round went, and sleeps while there is nothing to show.
func Run(ctx context.Context, agent api.Agent, settings groupcfg.TAK, report func(error)) {
	var b beacon
	for ctx.Err() == nil { // The agent drops a reader that falls behind, which then subscribes again.
		events, err := agent.Events(ctx)
		if err != nil {
			return
		}
		for open := true; open; {
			status, err := agent.Status(ctx)
			if err != nil {
				return
			}
			shown := chart{status: status, sealedGroups: settings.SealedGroups, before: b.sent}.markers()
			if due := b.due(time.Now(), shown); len(due) > 0 {
				report(send(ctx, settings, due, status.Time))
			}
			var repeat <-chan time.Time
			if len(b.sent) > 0 {
				repeat = time.After(time.Until(b.roundAt))
			}
			open = awaitNews(events, repeat)
		}
	}
}

// awaitNews returns when a repeat is due, or when there has been an event and the rest is over.
// It reports false once the stream has ended.
func awaitNews(events <-chan api.Event, repeat <-chan time.Time) bool {
	resting := time.After(rest)
	news := false
	for resting != nil || !news {
		select {
		case _, open := <-events:
			if !open {
				return false
			}
			news = true
		case <-resting:
			resting = nil
		case <-repeat:
			return true
		}
	}
	return true
}

// send opens a socket for each round, and so follows an interface that comes and goes.
func send(ctx context.Context, settings groupcfg.TAK, due []marker, now time.Time) error {
	on, err := net.InterfaceByName(settings.Interface)
	if err != nil {
		return err
	}
	conn, err := new(net.ListenConfig).ListenPacket(ctx, "udp4", "")
	if err != nil {
		return err
	}
	defer conn.Close()
	options := ipv4.NewPacketConn(conn)
	err = errors.Join(
		options.SetMulticastInterface(on),
		options.SetMulticastTTL(hopLimit),
		conn.SetWriteDeadline(time.Now().Add(repeatPeriod)),
	)
	if err != nil {
		return err
	}
	for _, m := range due {
		if _, err := conn.WriteTo(m.encode(now), net.UDPAddrFromAddrPort(settings.Address)); err != nil {
			return err
		}
	}
	return nil
}
