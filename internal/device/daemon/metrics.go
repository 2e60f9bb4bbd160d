package daemon

import (
	"context"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/mcue/mcue/announce"
	"github.com/mcue/mcue/internal/control/api"
	"github.com/mcue/mcue/internal/device/hosting"
)

// statusCollector reads the agent's status at each scrape, so that metrics cost nothing in between. No label holds a user's ID.
type statusCollector struct{ gateway *hosting.Gateway }

func metricsHandler(g *hosting.Gateway) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(statusCollector{g}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", promhttp.HandlerFor(registry, promhttp.HandlerOpts{MaxRequestsInFlight: 2}))
	return mux
}

// Describe gives nothing, which leaves the collector unchecked: registering must not wait for the agent.
func (statusCollector) Describe(chan<- *prometheus.Desc) {}

func (c statusCollector) Collect(out chan<- prometheus.Metric) {
	s, err := c.gateway.Own.Status(context.Background())
	if err != nil {
		return
	}
	gauge := func(name, help string, value int, labels prometheus.Labels) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc("mcue_"+name, help, nil, labels), prometheus.GaugeValue, float64(value))
	}
	one := map[bool]int{true: 1}
	gauge("emergency", "Whether the device's user is in emergency.", one[s.Emergency], nil)
	gauge("cancelled_by_other", "Whether someone else has cancelled the user's latest alert.", one[s.CancelledByOther()], nil)
	gauge("heard_emergencies", "Users who have an open alert in view, each counted once.", usersInEmergency(s.Heard), nil)
	gauge("server_connected", "Whether the device is logged on to a server.", one[s.Server.State == api.ServerConnected], nil)
	for _, link := range s.Interfaces {
		gauge("interface_ready", "Whether an alert can leave on an interface.", one[link.State == "ready"], prometheus.Labels{"interface": link.Name})
	}
	heard, warnings := map[api.AlertState]int{api.Active: 0, api.Lost: 0, api.Cancelled: 0}, make(map[api.WarningCode]int)
	for _, alert := range s.Heard {
		heard[alert.State]++
	}
	for state, n := range heard {
		gauge("alerts_heard", "Alerts of others that are in view.", n, prometheus.Labels{"state": string(state)})
	}
	for _, warning := range s.Warnings {
		warnings[warning.Code]++
	}
	for code, n := range warnings {
		gauge("warnings", "Warnings that stand.", n, prometheus.Labels{"code": string(code)})
	}
	hosted, inEmergency := c.gateway.Hosted(), 0
	for _, agent := range hosted {
		status, _ := agent.Status(context.Background()) // One that has stopped is in none.
		inEmergency += one[status.Emergency]
	}
	gauge("hosted_users", "Users that the device hosts.", len(hosted), nil)
	gauge("hosted_emergencies", "Hosted users who are in emergency.", inEmergency, nil)

	n := s.Counters
	for result, count := range map[string]uint64{
		"sent": n.Sent, "received": n.Received, "relayed": n.Relayed, "malformed": n.Malformed, "other_group": n.OtherGroup,
		"no_key": n.NoKey, "replayed": n.Replayed, "unverified": n.Unverified, "over_limit": n.OverLimit,
	} {
		description := prometheus.NewDesc("mcue_datagrams_total", "Datagrams, by what became of them.", nil, prometheus.Labels{"result": result})
		out <- prometheus.MustNewConstMetric(description, prometheus.CounterValue, float64(count))
	}
}

func usersInEmergency(heard []api.Heard) int {
	users := make(map[announce.UserID]bool)
	for _, alert := range heard {
		if alert.Open() {
			users[alert.User.Canonical()] = true
		}
	}
	return len(users)
}
