package main

import (
	"regexp"
	"time"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/lab/testenv"
)

// story lists the soundings and cancels of one user's alerts in a listener's journal. One that is wanted is a regular expression.
type story string

const (
	storySounded   story = "sounded;"
	storyCancelled story = "cancelled;"
	// storyEchoes may follow a dispatcher's cancel. An ALERT that was already on the air, or a gateway's copy of it,
	// brings the alert back at a released listener until its user's own cancel follows.
	storyEchoes story = "(" + storySounded + storyCancelled + "){0,2}"
)

// storyOf leaves out the return of a lost alert, since a busy machine can lose one.
func (n *node) storyOf(from *node) story {
	n.t.Helper()
	var told story
	lost := false
	for _, event := range n.events() {
		if event.User != from.user {
			continue
		}
		switch event.Type {
		case api.EventHeardLost:
			lost = true
		case api.EventHeard:
			if !lost {
				told += storySounded
			}
			lost = false
		case api.EventHeardCancelled:
			told += storyCancelled
			lost = false
		default:
		}
	}
	return told
}

// wantStory waits until the journal, which may lag behind the status, tells the whole story and no more.
func (n *node) wantStory(from *node, want story) {
	n.t.Helper()
	whole := regexp.MustCompile("^" + string(want) + "$")
	deadline := time.Now().Add(testenv.Patience)
	for told := n.storyOf(from); !whole.MatchString(string(told)); told = n.storyOf(from) {
		if time.Now().After(deadline) {
			n.t.Fatalf("the journal of the %s %s has %q for %s; want %q", n.build, n.user, told, from.user, want)
		}
		time.Sleep(10 * time.Millisecond)
	}
}
