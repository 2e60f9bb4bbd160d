package judge_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcue/mcue/internal/lab/testenv"
)

// mutation takes one rule out. It has several edits where one mechanism would cover for another.
type mutation struct {
	name  string
	edits []edit
}

// edit replaces a text that occurs once in a file. The path is from the root of the module.
type edit struct{ file, old, new string }

func mutate(name string, edits ...edit) mutation { return mutation{name, edits} }

// sources returns the changed files by their absolute paths.
func (m mutation) sources(t *testing.T) map[string]string {
	t.Helper()
	sources := make(map[string]string)
	for _, e := range m.edits {
		path, err := filepath.Abs(filepath.Join("..", "..", "..", e.file))
		testenv.Must(t, err)
		if sources[path] == "" {
			sources[path] = testenv.ReadFile(t, path)
		}
		if n := strings.Count(sources[path], e.old); n != 1 {
			t.Fatalf("%s has this text %d times, and must have it once:\n%s", e.file, n, e.old)
		}
		sources[path] = strings.Replace(sources[path], e.old, e.new, 1)
	}
	return sources
}

// rule is one of the alert record's, with the ways of taking it out.
type rule struct {
	name      string
	mutations []mutation
}

func rules() []rule {
	return []rule{
		{"1-naming", naming()},
		{"2-merging", merging()},
		{"3-beating", beating()},
		{"4-new-id", newIDs()},
		{"5-earlier", earlierIDs()},
		{"6-others-cancel", othersCancels()},
		{"7-keeping", keeping()},
		{"anonymous", anonymous()},
	}
}

// TestRules is too slow for every run. This test keeps its mutations in step with the source that they change.
func TestEachMutationFindsItsText(t *testing.T) {
	for _, rule := range rules() {
		for _, m := range rule.mutations {
			t.Run(rule.name+"/"+m.name, func(t *testing.T) { m.sources(t) })
		}
	}
}

// naming takes out rule 1: an ID is drawn at each raise, and every word about the alert names it.
func naming() []mutation {
	return []mutation{
		mutate("id-is-reused", edit{
			"emergency/own.go",
			"m.beginRun(announce.AlertID(m.drawID()))",
			"m.beginRun(announce.AlertID(alert.User.RollName()))",
		}),
		mutate("id-is-a-counter", edit{
			"emergency/own.go",
			"m.beginRun(announce.AlertID(m.drawID()))",
			"m.beginRun(announce.AlertID(alert.User.RollName()) + announce.AlertID(len(m.ended)))",
		}),
		mutate("cancel-on-air", edit{
			"emergency/own.go",
			"if !message.RecordSealed || on.Security != Open {",
			"if t != announce.Cancel && (!message.RecordSealed || on.Security != Open) {",
		}),
		mutate("cancel-to-server", edit{
			"internal/sip/mcclient/owed.go",
			"info.Records = mcxml.Naming(record)",
			"",
		}),
		mutate("cancel-from-server", edit{
			"emergency/server.go",
			"w := m.serverWord(now, alert, cmp.Or(by, alert.User))",
			"for _, e := range m.inView(alert.User) { alert.Record.Alert = e.ID }\nw := m.serverWord(now, alert, cmp.Or(by, alert.User))",
		}),
		mutate("ack-on-air", edit{
			"emergency/replies.go",
			"case alert != 0 && alert != o.Stamp.Alert:",
			"case alert != 0 && alert != o.Stamp.Alert && v.Type != announce.AlertAck:",
		}),
		mutate("cancel-ack-on-air", edit{
			"emergency/replies.go",
			"case alert != 0 && alert != o.Stamp.Alert:",
			"case alert != 0 && alert != o.Stamp.Alert && v.Type != announce.CancelAck:",
		}),
		mutate("ack-through-server", edit{
			"internal/sip/mcclient/heard.go",
			"aboutLatest := info.Record().Alert == a.id",
			"aboutLatest := true",
		}),
		mutate("answer-on-air", edit{
			"emergency/replies.go",
			"case alert != 0 && alert != o.Stamp.Alert:",
			"case alert != 0 && alert != o.Stamp.Alert && v.Type != announce.Answer:",
		}),
		mutate("answer-through-server", edit{
			"internal/agent/server.go",
			"record.Alert != 0 && record.Alert != c.machine.OwnID()",
			"false",
		}),
		mutate("answer-at-server", edit{
			"internal/server/mcsystem/answers.go",
			"i >= 0 && (id == 0 || alert.ID == id) &&",
			"i >= 0 &&",
		}),
		mutate("acceptance-on-air", edit{
			"emergency/replies.go",
			"case alert != 0 && alert != o.Stamp.Alert:",
			"case alert != 0 && alert != o.Stamp.Alert && v.Type != announce.Accepted:",
		}),
		mutate("acceptance-from-server", edit{
			"internal/sip/mcclient/alert.go",
			"if raise != a.raises {",
			"if raise != a.raises && false {",
		}),
	}
}

// merging takes out rule 2: a cancel wins for good, otherwise the higher beat, and replies add up.
func merging() []mutation {
	return []mutation{
		mutate("cancel-wins", edit{
			"emergency/record.go",
			"if compareCancels(a, b) < 0 {",
			"if compareCancels(a, b) < 0 || b.Open() {",
		}),
		mutate("higher-beat-wins", edit{
			"emergency/record.go",
			"if compareBeats(a, b) < 0 {",
			"if a.Beat != b.Beat || compareBeats(a, b) < 0 {",
		}),
		mutate("confirmations-add-up", edit{
			"emergency/replies.go",
			"member, news := r.add(now, sender, v)",
			"*r = rosterOf(nil)\nmember, news := r.add(now, sender, v)",
		}),
		mutate("answers-add-up", edit{
			"emergency/replies.go",
			"member, news := o.answers.add(now, m.canonical(v.Sender), v)",
			"o.answers = rosterOf(nil)\nmember, news := o.answers.add(now, m.canonical(v.Sender), v)",
		}),
	}
}

// beating takes out rule 3: only the beats of its originator keep an alert active.
func beating() []mutation {
	return []mutation{
		mutate("originator-raises-beat", edit{
			"emergency/own.go",
			"record.Beat = o.nextBeat(now)",
			"record.Beat = o.Beat",
		}),
		mutate("copy-keeps-nothing-alive", edit{
			"emergency/record.go",
			"alive = e.renew(w, before.Beat)",
			"heard := e.Heard\ne.Heard = now\nalive = e.renew(w, before.Beat)\ne.Heard = heard",
		}),
		mutate("copy-carries-age", edit{
			"emergency/word.go",
			"wire.Age = now.Sub(r.Heard)",
			"",
		}),
		mutate("lost-on-air", edit{
			"emergency/word.go",
			"w.Lease = max(tfe1, min(v.Record.Lease, maxLease))",
			"w.Lease = time.Hour",
		}),
		mutate("lost-at-server", edit{
			"internal/server/mcsystem/alert.go",
			"emergency.MaxTFE1), emergency.Released",
			"emergency.MaxTFE1), emergency.Holds",
		}),
		mutate("lost-at-server-when-relayed", edit{
			"internal/server/mcsystem/relay.go",
			"w.Lease = said.Age + min(said.Lease, emergency.MaxTFE1)",
			"w.Hold = emergency.Holds",
		}),
	}
}

// newIDs takes out rule 4: each ID is an alert of its own, which sounds and starts with no replies.
func newIDs() []mutation {
	return []mutation{
		mutate("sounds", edit{
			"emergency/heard.go",
			"event.Again = returned",
			"event.Again = returned || len(e.user.all()) > 1",
		}),
		mutate("empty-roster", edit{
			"emergency/own.go",
			"m.own = newOwnAlert(now, alert)",
			"if m.own != nil { alert.Acks = m.own.acks.list() }\nm.own = newOwnAlert(now, alert)",
		}),
		mutate("no-answer", edit{
			"emergency/own.go",
			"m.own = newOwnAlert(now, alert)",
			"if m.own != nil { alert.Answers = m.own.answers.list() }\nm.own = newOwnAlert(now, alert)",
		}),
		mutate("other-ids-stay-open", edit{
			"emergency/news.go",
			"if other.State == HeardCancelled && e.mayChange",
			"if other != e && e.mayChange",
		}),
	}
}

// earlierIDs takes out rule 5: a record lists its device's latest cancelled IDs.
func earlierIDs() []mutation {
	return []mutation{
		mutate("listed", edit{
			"emergency/own.go",
			"record.Earlier = record.Earlier.With(ended.ID)",
			"",
		}),
		mutate("end-their-alerts", edit{
			"emergency/record.go",
			"t.endEarlier(now, e, w.Earlier)",
			"",
		}),
		mutate("stop-a-straggler", edit{
			"emergency/record.go",
			"return e.Earlier.Holds(w.ID) && e.mayChange(&w.Record)",
			"return false",
		}),
	}
}

// othersCancels takes out rule 6: another person's cancel ends only what they saw.
func othersCancels() []mutation {
	return []mutation{
		mutate("names-what-was-seen", edit{
			"internal/server/mcsystem/cancel_other.go",
			"return alert.Press, len(seen.Records) == 0",
			"return alert.Press, true",
		}),
		mutate("names-the-press-seen", edit{
			"internal/agent/cancel.go",
			"Alert: alert.Kept.ID, Press: alert.Kept.Press",
			"Alert: alert.Kept.ID",
		}),
		mutate("later-press-wins-at-device", edit{
			"emergency/contested.go",
			"knewOfPress := max(cancel.Press, 1) >= o.Press &&",
			"knewOfPress :=",
		}),
		mutate("later-press-wins-in-merge", edit{
			"emergency/record.go",
			"case a.Press != b.Press:",
			"case a.Press != b.Press && a.CancelledBy == b.CancelledBy:",
		}),
		mutate("device-takes-it", edit{
			"emergency/contested.go",
			"case trusted && byOther && knewOfPress:",
			"case trusted && byOther && knewOfPress && false:",
		}),
		mutate("user-is-told", edit{
			"emergency/own.go",
			"m.tell(Event{Kind: CancelledByOther, Group: o.Group.ID, User: by, Alert: o.Stamp.Alert, CancelledBy: by})",
			"",
		}),
		mutate("goes-on-under-new-id", edit{
			"emergency/contested.go",
			"o.renameAt, o.doubted = renameAt, by",
			"",
		}),
	}
}

// keeping takes out rule 7: open records are stored and offered, and cancelled IDs are remembered.
func keeping() []mutation {
	return []mutation{
		mutate("cancelled-ids-are-remembered", edit{
			"emergency/table.go",
			"RememberFor = 48 * time.Hour",
			"RememberFor = 40 * time.Hour",
		}),
		mutate("cancelled-ids-are-stored", edit{
			"internal/agent/saving.go",
			"Remembered: all[inView:],",
			"",
		}),
		mutate("open-records-are-stored", edit{
			"internal/agent/saving.go",
			"all[:inView:inView],",
			`slices.DeleteFunc(slices.Clone(all[:inView]), func(a emergency.HeardAlert) bool { return a.CancelledBy == "" }),`,
		}),
		mutate("gateway-stores-what-it-owes", edit{
			"internal/agent/relay/uplink.go",
			"owed = append(owed, standing)",
			"",
		}),
		mutate("gateway-offers-to-server", edit{
			"emergency/table.go",
			"OfferFor = 12 * time.Hour",
			"OfferFor = 10 * time.Hour",
		}),
		mutate("gateway-offers-on-air", edit{
			"internal/agent/relay/downlink.go",
			"b.offerLost(now, a)",
			"",
		}),
	}
}

// anonymous takes out the rule for standard messages, which name no alert.
func anonymous() []mutation {
	return []mutation{
		mutate("unnamed-cancel-ends-no-named-alert", edit{
			"emergency/record.go",
			"return near.named, unchanged",
			"return near.named, Handled",
		}),
	}
}
