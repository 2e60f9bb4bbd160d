package judge

import (
	"slices"
	"time"
)

// Shrink returns a short script that still ends in a violation of the given kind, by delta debugging.
func (j *Judge) Shrink(script Script, kind Kind) Script {
	fails := func(candidate Script) bool {
		v := j.Play(candidate, nil).Violation
		return v != nil && v.Kind == kind
	}
	for {
		before := len(script)
		for size := max(len(script)/2, 1); size > 0; size /= 2 {
			script = dropChunks(script, size, fails)
		}
		script = joinWaits(script, fails)
		if len(script) == before {
			return script
		}
	}
}

// dropChunks works from the end, since what follows the violation can always go.
func dropChunks(script Script, size int, fails func(Script) bool) Script {
	for end := len(script); end > 0; end -= size {
		candidate := slices.Concat(script[:max(end-size, 0)], script[end:])
		if fails(candidate) {
			script = candidate
		}
	}
	return script
}

// joinWaits makes one wait of two in a row, in whole seconds if that will do.
func joinWaits(script Script, fails func(Script) bool) Script {
	for i := len(script) - 1; i > 0; i-- {
		if script[i].Verb != "wait" || script[i-1].Verb != "wait" {
			continue
		}
		sum := script[i-1].Span + script[i].Span
		for _, span := range []time.Duration{sum.Round(time.Second), sum} {
			candidate := slices.Concat(script[:i-1], Script{{Verb: "wait", Span: span}}, script[i+1:])
			if fails(candidate) {
				script = candidate
				break
			}
		}
	}
	return script
}
