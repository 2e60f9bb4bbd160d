package multicast

import (
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/platform"
)

// reversePathWatch warns when the kernel's reverse-path filter is seen to drop
// packets. Even its loose mode drops alerts from another subnet on a device with
// no default route. The setting alone is too common to warn of.
type reversePathWatch struct {
	// baseline is the drop counter when the filter was first found on, or "".
	baseline string
}

func (w *reversePathWatch) check(states []platform.Interface) []api.Warning {
	var remedy []string
	for _, state := range states {
		for _, name := range []string{"all", state.Name} {
			setting := "net/ipv4/conf/" + name + "/rp_filter"
			if isOn(setting) && !slices.Contains(remedy, setting+"=0") {
				remedy = append(remedy, setting+"=0")
			}
		}
	}
	if remedy == nil {
		w.baseline = ""
		return nil
	}
	drops := reversePathDrops()
	if w.baseline == "" {
		w.baseline = drops
	}
	if drops == w.baseline {
		return nil
	}
	const format = "reverse-path filtering is dropping packets, which may be alerts from another subnet; run: sysctl %s"
	return []api.Warning{{Code: "rp-filter", Message: fmt.Sprintf(format, strings.Join(remedy, " "))}}
}

// isOn reports whether a sysctl setting can be read, and is not zero.
func isOn(setting string) bool {
	value, err := os.ReadFile("/proc/sys/" + setting)
	return err == nil && strings.TrimSpace(string(value)) != "0"
}

// reversePathDrops reads TcpExtIPReversePathFilter, from a line of names followed by a line of values.
func reversePathDrops() string {
	data, _ := os.ReadFile("/proc/net/netstat")
	lines := strings.Split(string(data), "\n")
	for i := 0; i+1 < len(lines); i += 2 {
		values := strings.Fields(lines[i+1])
		if column := slices.Index(strings.Fields(lines[i]), "IPReversePathFilter"); 0 <= column && column < len(values) {
			return values[column]
		}
	}
	return ""
}
