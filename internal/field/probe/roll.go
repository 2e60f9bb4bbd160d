package probe

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/groupcfg"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/field/debrief"
)

// AmbiguousNameError means that a bare name fits more than one user.
type AmbiguousNameError struct {
	Name  string
	Users []announce.UserID
}

func (e AmbiguousNameError) Error() string {
	ids := make([]string, len(e.Users))
	for i, user := range e.Users {
		ids[i] = string(user)
	}
	return fmt.Sprintf("%q could be %s; give the whole ID", e.Name, strings.Join(ids, " or "))
}

// roll is the list of those who must confirm an exercise.
type roll struct {
	// listeners is by canonical ID.
	listeners map[announce.UserID]*debrief.Listener
	// unmatched holds the expected names that fit no user so far. Such a user may only be out of range,
	// so the name is no error: it counts as a listener who has not confirmed, until a user whom it fits does.
	unmatched []string
}

func newRoll() *roll {
	return &roll{listeners: make(map[announce.UserID]*debrief.Listener)}
}

func (r *roll) size() int { return len(r.listeners) + len(r.unmatched) }

// listener returns the entry of a user, which it adds if there is none.
func (r *roll) listener(user announce.UserID) *debrief.Listener {
	key := user.Canonical()
	if r.listeners[key] == nil {
		r.listeners[key] = &debrief.Listener{Alert: 1, Name: string(user)}
		r.unmatched = slices.DeleteFunc(r.unmatched, func(name string) bool { return api.IsCalled(user, "", name) })
	}
	return r.listeners[key]
}

// expect adds users by ID or by bare name.
func (r *roll) expect(references []string, device *groupcfg.Device) error {
	for _, reference := range references {
		users := r.usersCalled(reference, device)
		switch {
		case len(users) > 1:
			return AmbiguousNameError{reference, users}
		case len(users) == 0:
			r.addUnmatched(reference)
		default:
			r.listener(users[0])
		}
	}
	return nil
}

func (r *roll) addUnmatched(name string) {
	if !slices.ContainsFunc(r.unmatched, func(other string) bool { return strings.EqualFold(other, name) }) {
		r.unmatched = append(r.unmatched, name)
	}
}

// usersCalled returns the users whom a reference may mean, in the order of their IDs.
// A bare name is looked for on the roll, and among the users that the device's file names.
func (r *roll) usersCalled(reference string, device *groupcfg.Device) []announce.UserID {
	if strings.Contains(reference, ":") {
		return []announce.UserID{announce.UserID(reference)}
	}
	matches := make(map[announce.UserID]announce.UserID) // by canonical ID
	consider := func(user announce.UserID, name string) {
		if api.IsCalled(user, name, reference) {
			matches[user.Canonical()] = user
		}
	}
	consider(device.User.ID, device.User.Name)
	for _, group := range device.Groups {
		for _, member := range group.Members {
			consider(member.ID, member.Name)
		}
	}
	for _, listener := range r.listeners {
		consider(announce.UserID(listener.Name), "")
	}
	return slices.Sorted(maps.Values(matches))
}

// all returns the listeners in the order of their IDs, and then one for each name that has fitted nobody.
func (r *roll) all() []debrief.Listener {
	var all []debrief.Listener
	for _, key := range slices.Sorted(maps.Keys(r.listeners)) {
		all = append(all, *r.listeners[key])
	}
	for _, name := range r.unmatched {
		all = append(all, debrief.Listener{Alert: 1, Name: name})
	}
	return all
}
