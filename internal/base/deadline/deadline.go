// Package deadline compares the timers of pure cores. The zero time is a timer that is not running.
package deadline

import "time"

// Due reports whether a timer is running and has run out.
func Due(timer, now time.Time) bool { return !timer.IsZero() && !timer.After(now) }

// Earliest returns the running timer that runs out first, or the zero time.
func Earliest(timers ...time.Time) (first time.Time) {
	for _, timer := range timers {
		if first.IsZero() || (!timer.IsZero() && timer.Before(first)) {
			first = timer
		}
	}
	return first
}
