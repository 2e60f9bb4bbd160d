package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/mcue/mcue/internal/control/api"
)

// incident takes one user's alerts through their steps, and checks after each step what everyone sees.
type incident struct {
	from     *node
	audience []*node
	// story is what each listener's journal must hold so far.
	story story
	// movedAt is when everyone had the latest position. Only repeats have kept the alert active since.
	movedAt time.Time
}

func newIncident(from *node, audience ...*node) *incident {
	return &incident{from: from, audience: audience}
}

// everyoneShows waits until each listener shows one entry that meets a condition, and has sounded once for each alert.
func (i *incident) everyoneShows(what string, holds func(api.Heard) bool) {
	i.from.t.Helper()
	for _, listener := range i.audience {
		listener.expectEntry(i.from, what, holds)
		listener.wantStory(i.from, i.story)
	}
}

// raise raises an alert with a position, which every listener must show and confirm.
func (i *incident) raise() {
	i.from.t.Helper()
	there := i.from.move()
	i.from.command("alert --wait 30s")
	i.story += storySounded
	i.everyoneShows("active at its position", func(h api.Heard) bool { return h.State == api.Active && there(h) })
	i.movedAt = time.Now()
	for _, listener := range i.audience {
		i.from.expectOwn(fmt.Sprint("is confirmed by ", listener.user), func(a api.OwnAlert) bool {
			return listener.listedIn(a.AcknowledgedBy)
		})
	}
}

// raiseNext raises another alert once the cancel is no longer repeated.
// The release cannot tell which alert a late cancel means, so an earlier raise would race with it.
func (i *incident) raiseNext() {
	i.from.t.Helper()
	i.from.expect("has finished cancelling", func(s api.Status) bool { return s.Alert == nil || s.Alert.State == api.Cancelled })
	i.raise()
}

// move changes the position, which shows that the alert still gets through to everyone.
func (i *incident) move() {
	i.from.t.Helper()
	there := i.from.move()
	i.everyoneShows("active at its new position", func(h api.Heard) bool { return h.State == api.Active && there(h) })
	i.movedAt = time.Now()
}

// answer has a listener answer. The command's exit code shows that the receipt came back.
func (i *incident) answer(responder *node) {
	i.from.t.Helper()
	responder.command(fmt.Sprint("respond ", i.from.user, " --note coming --wait 30s"))
	i.from.expectOwn(fmt.Sprint("has the answer of ", responder.user), func(a api.OwnAlert) bool { return answeredBy(a, responder) })
}

func answeredBy(a api.OwnAlert, responder *node) bool {
	return slices.ContainsFunc(a.Responses, func(c api.Confirmation) bool { return c.User == responder.user && c.Note == "coming" })
}

// outlastTFE1 shows that the alert is still active when it would have lapsed, had its repeats not been understood.
func (i *incident) outlastTFE1() {
	i.from.t.Helper()
	lapsed := i.movedAt.Add(briefTFE1 + briefTFE1/5)
	i.everyoneShows("active after TFE1", func(h api.Heard) bool { return h.State == api.Active && time.Now().After(lapsed) })
}

func (i *incident) awaitAccepted() {
	i.from.t.Helper()
	i.from.expectOwn("is accepted by the server", func(a api.OwnAlert) bool { return acceptedByServer(a.Server) })
}

func (i *incident) awaitCancelAccepted() {
	i.from.t.Helper()
	i.from.expectOwn("has its cancel accepted by the server", func(a api.OwnAlert) bool { return acceptedByServer(a.CancelServer) })
}

func (i *incident) awaitCancelConfirmedBy(listener *node) {
	i.from.t.Helper()
	i.from.expectOwn(fmt.Sprint("has its cancel confirmed by ", listener.user), func(a api.OwnAlert) bool {
		return listener.listedIn(a.CancelAcknowledgedBy)
	})
}

func (i *incident) cancel() {
	i.from.t.Helper()
	i.from.command("cancel --wait 30s")
	i.awaitEnd(storyCancelled)
}

func (i *incident) cancelBy(dispatcher *node) {
	i.from.t.Helper()
	dispatcher.command(fmt.Sprint("cancel --user ", i.from.user))
	i.awaitEnd(storyCancelled + storyEchoes)
}

// awaitEnd waits until the alert is cancelled everywhere.
func (i *incident) awaitEnd(ending story) {
	i.from.t.Helper()
	i.story += ending
	i.from.expect("is out of emergency", func(s api.Status) bool { return !s.Emergency })
	i.everyoneShows("cancelled", func(h api.Heard) bool { return h.State == api.Cancelled })
}
