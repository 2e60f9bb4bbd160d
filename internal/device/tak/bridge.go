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
	// rest keeps a flood of alerts from becoming a flood of rounds.
	rest = 100 * time.Millisecond
	// hopLimit lets a mesh route the events.
	hopLimit = 64
)

// beacon decides what is due: a change at once, and everything each period.
type beacon struct {
	sent    map[announce.UserID]marker
	roundAt time.Time
}

func (b *beacon) due(now time.Time, shown []marker) (due []marker) {
	round := !now.Before(b.roundAt)
	if round {
		b.roundAt = now.Add(repeatPeriod)
	}
	sent := make(map[announce.UserID]marker, len(shown))
	for _, m := range shown {
		user := m.User.Canonical()
		sent[user] = m
		if last := b.sent[user]; round || last.State != m.State || last.ID != m.ID {
			due = append(due, m)
		}
	}
	b.sent = sent
	return due
}

// Run follows an agent until ctx ends. It reports how each round went, and sleeps while there is nothing to show.
func Run(ctx context.Context, agent api.Agent, settings groupcfg.TAK, report func(error)) {
	var b beacon
	for ctx.Err() == nil {
		events, err := agent.Events(ctx)
		if err != nil {
			return
		}
		for open := true; open; {
			status, err := agent.Status(ctx)
			if err != nil {
				return
			}
			shown := chart{status, settings.SealedGroups, b.sent}.markers()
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

// awaitNews reports false once the stream has ended.
func awaitNews(events <-chan api.Event, repeat <-chan time.Time) bool {
	rested, news := time.After(rest), false
	for rested != nil || !news {
		select {
		case _, open := <-events:
			if news = true; !open {
				return false
			}
		case <-rested:
			rested = nil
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
	err = errors.Join(options.SetMulticastInterface(on), options.SetMulticastTTL(hopLimit), conn.SetWriteDeadline(time.Now().Add(repeatPeriod)))
	for _, m := range due {
		if err == nil {
			_, err = conn.WriteTo(m.encode(now), net.UDPAddrFromAddrPort(settings.Address))
		}
	}
	return err
}
