//go:build !linux

package doctor

import "context"

func (Patient) network(context.Context) []Check {
	return []Check{topic{name: "interfaces"}.skipped("that needs Linux")}
}
