"""The MIT-BIH Supraventricular Arrhythmia Database: 78 half-hour records, rich in supraventricular beats."""

from pulsetrace.datasets.common import physionet

RECORDS = """
    800 801 802 803 804 805 806 807 808 809 810 811 812 820 821 822 823 824 825 826 827 828 829 840 841
    842 843 844 845 846 847 848 849 850 851 852 853 854 855 856 857 858 859 860 861 862 863 864 865 866
    867 868 869 870 871 872 873 874 875 876 877 878 879 880 881 882 883 884 885 886 887 888 889 890 891
    892 893 894
"""

DATASET = physionet.ingredient(
    title="MIT-BIH Supraventricular Arrhythmia Database",
    credit="Greenwald (1990), MIT-BIH Supraventricular Arrhythmia Database",
    labels="The database gives each beat's type, and no rhythm.",
    files=physionet.annotation_files("svdb", RECORDS.split()),
)
