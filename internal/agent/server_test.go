package agent_test

import (
	"io"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/agent"
	"github.com/mcue/mcue/internal/agent/multicast"
	"github.com/mcue/mcue/internal/agent/storage"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/sim"
	"github.com/mcue/mcue/internal/lab/testenv"
	"github.com/mcue/mcue/internal/sip/mcclient"
	"github.com/mcue/mcue/internal/sip/mcxml"
	"github.com/mcue/mcue/platform"
	"github.com/mcue/mcue/prose"
)

// twoPaths is a core that is logged on. The test plays both the server and the air.
type twoPaths struct {
	*agent.Core
	t        *testing.T
	group    groupcfg.Group
	elapsed  time.Duration
	onAir    int
	toServer []mcclient.Request
	events   []api.Event
	// heardSaves counts the writes of the alerts heard that have begun.
	heardSaves int
}

func (*twoPaths) Connect(*mcclient.Account)                                {}
func (*twoPaths) SetUrgent(bool)                                           {}
func (*twoPaths) SendAs(mcclient.Account, mcxml.Body, func(mcxml.Verdict)) {}
func (*twoPaths) Hurry()                                                   {}
func (p *twoPaths) Send(r mcclient.Request)                                { p.toServer = append(p.toServer, r) }

func newTwoPaths(t *testing.T, path groupcfg.AlertPath) *twoPaths {
	config := sim.Config(0)
	config.Server = &groupcfg.Server{AlertPath: path}
	return startTwoPaths(t, config, storage.Stored{})
}

func startTwoPaths(t *testing.T, config *groupcfg.Device, stored storage.Stored) *twoPaths {
	p := &twoPaths{t: t, group: config.Groups[0]}
	p.Core = agent.NewCore(config, stored, p.reading(), rand.New(rand.NewPCG(1, 2)), agent.Ports{
		Send: func(prose.Datagram) []prose.Attempt {
			p.onAir++
			return []prose.Attempt{{}}
		},
		Plan: func(multicast.Plan) {}, SaveOwn: func(storage.OwnState) {}, Server: p,
		SaveHeard: func(storage.HeardState) { p.heardSaves++ },
		Publish:   func(e api.Event) { p.events = append(p.events, e) },
	})
	p.ServerOnline()
	p.Settle()
	return p
}

func (p *twoPaths) reading() platform.ClockReading {
	return platform.ClockReading{Wall: time.Unix(1e9, 0).Add(p.elapsed), Elapsed: p.elapsed, Awake: p.elapsed}
}

// pass wakes the core only when it asks to be.
func (p *twoPaths) pass(d time.Duration) {
	for end := p.elapsed + d; ; p.SetClock(p.reading()) {
		wait, ok := p.Settle()
		if !ok || p.elapsed+wait > end {
			p.elapsed = end
			p.SetClock(p.reading())
			return
		}
		p.elapsed += wait
	}
}

const peer = "sip:peer@x"

func (p *twoPaths) hear(t announce.Type) {
	payload, err := announce.Message{Type: t, Group: p.group.ID, Originator: peer, Sender: peer}.Encode()
	testenv.Must(p.t, err)
	p.Receive(prose.Datagram{To: netip.AddrPortFrom(p.group.Address, announce.Port), Payload: payload})
}

func (p *twoPaths) serverSays(alert mcxml.Flag) {
	p.ServerSaid(mcxml.Body{Info: &mcxml.Info{CallingUser: peer, CallingGroup: p.group.ID, Alert: alert}})
}

func (p *twoPaths) showsAfter(d time.Duration, want api.AlertState) {
	p.t.Helper()
	p.pass(d)
	if heard := p.Status().Heard; len(heard) != 1 || heard[0].State != want {
		p.t.Fatalf("at %v it shows %+v; want one that is %s", p.elapsed, heard, want)
	}
}

func TestAlertPaths(t *testing.T) {
	for _, c := range []struct {
		path                     groupcfg.AlertPath
		answer                   int
		toServer, atOnce, within bool
	}{
		{groupcfg.BothPaths, 0, true, true, true},
		{groupcfg.OffNetworkOnly, 0, false, true, true},
		{groupcfg.OnNetworkOnly, 0, true, false, false},
		{groupcfg.Fallback, 200, true, false, false},
		{groupcfg.Fallback, 403, true, false, true},
		{groupcfg.Fallback, 0, true, false, true},
	} {
		p := newTwoPaths(t, c.path)
		p.Raise(api.AlertRequest{}, func(api.Result, error) {})
		atOnce := p.onAir > 0
		p.Settle()
		if c.answer != 0 {
			p.ServerAnswered(p.toServer[0].ID, mcxml.Verdict{Status: c.answer})
		}
		p.pass(time.Second)
		tookItsPaths := atOnce == c.atOnce && (p.onAir > 0) == c.within && (len(p.toServer) > 0) == c.toServer
		if !tookItsPaths || !p.Status().Emergency {
			t.Errorf("%+v: %d on the air, at once %v; %d to the server", c, p.onAir, atOnce, len(p.toServer))
		}
	}
}

func TestServerHoldsAnAlertOnlyWhileItIsConnected(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	p.serverSays(mcxml.True)
	p.hear(announce.Alert)
	p.showsAfter(time.Hour, api.Active)
	p.ServerOffline(io.EOF)
	p.showsAfter(29*time.Second, api.Active)
	p.showsAfter(time.Second, api.Lost)
}

func TestAServersReplayOfAnAlertThatWasCancelledOnTheAir(t *testing.T) {
	for name, c := range map[string]struct {
		records []announce.Record
		want    api.AlertState
	}{
		"undated, and so perhaps a new one": {nil, api.Active},
		"from before the cancel":            {mcxml.Naming(announce.Record{Alert: 7, Age: time.Minute}), api.Cancelled},
		"from after it":                     {mcxml.Naming(announce.Record{Alert: 7, Age: time.Second}), api.Active},
	} {
		t.Run(name, func(t *testing.T) {
			p := newTwoPaths(t, groupcfg.BothPaths)
			p.hear(announce.Alert)
			p.ServerOffline(io.EOF)
			p.hear(announce.Cancel)
			p.pass(10 * time.Second)
			p.ServerOnline()
			replay := &mcxml.Info{CallingUser: peer, CallingGroup: p.group.ID, Alert: mcxml.True}
			replay.Records = c.records
			p.ServerSaid(mcxml.Body{Info: replay})
			p.showsAfter(time.Minute, c.want)
		})
	}
}

// answerAll has the server accept each request, those that follow from that too.
func (p *twoPaths) answerAll() {
	for len(p.toServer) > 0 {
		request := p.toServer[0]
		p.toServer = p.toServer[1:]
		p.ServerAnswered(request.ID, mcxml.Acceptance())
		p.pass(0)
	}
}

func TestOnlyAServerThatKeepsRecordsIsSentBeats(t *testing.T) {
	for keeps, want := range map[bool]int{false: 0, true: 6} {
		p := newTwoPaths(t, groupcfg.BothPaths)
		p.ServerSaid(mcxml.Body{Info: &mcxml.Info{Extension: mcxml.Extension{Abilities: mcxml.Abilities{Records: keeps}}}})
		p.Raise(api.AlertRequest{}, func(api.Result, error) {})
		beats := 0
		for range 61 {
			p.pass(0)
			for _, request := range p.toServer {
				if info := request.Body.Info; info != nil && info.Renews {
					beats++
				}
			}
			p.answerAll()
			p.pass(time.Second)
		}
		if beats != want {
			t.Errorf("keeps records %v: %d beats in a minute; want %d", keeps, beats, want)
		}
	}
}

func TestAnothersCancelOfASilentAlertSaysWhoAndMakesNoSound(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	p.Raise(api.AlertRequest{Silent: true}, func(api.Result, error) {})
	p.pass(0)
	p.answerAll()
	p.events = nil
	cancel := &mcxml.Info{CallingUser: peer, OriginatedBy: p.Status().User, CallingGroup: p.group.ID, Alert: mcxml.False}
	p.ServerSaid(mcxml.Body{Info: cancel})
	p.pass(time.Minute)

	own := p.Status().Alert
	if own.State != api.Cancelled || own.CancelledBy != peer || !own.Silent {
		t.Errorf("the alert is %+v", own)
	}
	var told []api.EventType
	for _, e := range p.events {
		if e.ID == own.ID && e.CancelledBy == peer && e.Silent {
			told = append(told, e.Type)
		}
	}
	if want := []api.EventType{api.EventCancelledByOther, api.EventCancelling, api.EventCancelled}; !slices.Equal(told, want) {
		t.Errorf("the events are %+v", p.events)
	}
}

func TestTheServersAcceptanceNamesTheAlert(t *testing.T) {
	p := newTwoPaths(t, groupcfg.BothPaths)
	p.Raise(api.AlertRequest{}, func(api.Result, error) {})
	p.pass(0)
	p.answerAll()
	id := p.Status().Alert.ID
	p.Cancel(api.CancelRequest{}, func(api.Result, error) {})
	p.pass(time.Minute)
	p.answerAll()
	for _, kind := range []api.EventType{api.EventServerAccepted, api.EventServerCancelAccepted} {
		if id == "" || !slices.ContainsFunc(p.events, func(e api.Event) bool { return e.Type == kind && e.ID == id }) {
			t.Errorf("no %s has the ID %q: %+v", kind, id, p.events)
		}
	}
}

func TestEveryCallForHelpOutranksACancelThatWasGivenBefore(t *testing.T) {
	ignore := func(api.Result, error) {}
	for name, c := range map[string]struct {
		call   func(*twoPaths)
		goesOn bool
	}{
		"none":          {func(*twoPaths) {}, false},
		"a command":     {func(p *twoPaths) { p.Raise(api.AlertRequest{}, ignore) }, true},
		"the button":    {(*twoPaths).Press, true},
		"a countdown":   {func(p *twoPaths) { p.Raise(api.AlertRequest{AfterSeconds: 10}, ignore) }, true},
		"an alert area": {func(p *twoPaths) { p.ServerSaid(mcxml.Body{Info: &mcxml.Info{AlertArea: mcxml.True}}) }, true},
	} {
		p := newTwoPaths(t, groupcfg.BothPaths)
		p.Raise(api.AlertRequest{}, ignore)
		p.pass(time.Second)
		cancel := &mcxml.Info{CallingUser: peer, OriginatedBy: p.Status().User, CallingGroup: p.group.ID, Alert: mcxml.False}
		for _, request := range p.toServer {
			if info := request.Body.Info; info != nil && info.Alert == mcxml.True {
				cancel.Records = info.Records
			}
		}
		p.answerAll()
		c.call(p)
		p.pass(time.Minute)
		p.ServerSaid(mcxml.Body{Info: cancel})
		p.pass(time.Minute)
		if got := p.Status().Emergency; got != c.goesOn {
			t.Errorf("after %s the emergency is %t", name, got)
		}
	}
}
